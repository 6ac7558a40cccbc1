"""Errors, as RFC 9457 problem details."""

import json
from collections.abc import Mapping
from http import HTTPStatus

import structlog
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from domain.refusals import Conflict, Forbidden, Invalid, NotFound
from formats.problems import describe
from promptramp import PromptNotFound, PromptrampError, RenderError
from store.database import DatabaseUnavailable
from store.schema import WrongSchema

MEDIA_TYPE = "application/problem+json"

log = structlog.get_logger()


class Unauthenticated(PromptrampError):
    pass


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str


_STATUSES: list[tuple[type[PromptrampError], int]] = [
    (Unauthenticated, 401),
    (Forbidden, 403),
    (NotFound, 404),
    (PromptNotFound, 404),
    (Conflict, 409),
    (Invalid, 422),
    (RenderError, 422),
    (DatabaseUnavailable, 503),
]


def status_of(error: PromptrampError) -> int:
    return next((status for kind, status in _STATUSES if isinstance(error, kind)), 409)


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    body = Problem(title=HTTPStatus(status).phrase, status=status, detail=detail)
    advice = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}.get(status, {})
    # As ASCII, since the detail may quote input that is not valid Unicode.
    return Response(json.dumps(dict(body)), status, {**advice, **(headers or {})}, MEDIA_TYPE)


def install(app: FastAPI) -> None:
    @app.exception_handler(PromptrampError)
    async def refused(_: Request, error: PromptrampError) -> Response:
        if isinstance(error, DatabaseUnavailable) and not isinstance(error, WrongSchema):
            # The cause names hosts and users, and this caller may have shown no token.
            log.warning("cannot reach the database", cause=str(error))
            return problem(503, "The database is not available. The service's log has the cause.")
        return problem(status_of(error), str(error))

    @app.exception_handler(ClientDisconnect)
    async def abandoned(_: Request, error: ClientDisconnect) -> Response:
        return problem(400, "The body ended early.")

    @app.exception_handler(RequestValidationError)
    async def malformed(_: Request, error: RequestValidationError) -> Response:
        causes = (describe({**found, "loc": found["loc"][1:] or found["loc"]}) for found in error.errors()[:20])
        return problem(422, "\n".join(causes))

    @app.exception_handler(HTTPException)
    async def unroutable(_: Request, error: HTTPException) -> Response:
        return problem(error.status_code, error.detail, error.headers)

    @app.exception_handler(Exception)
    async def broken(_: Request, error: Exception) -> Response:
        return problem(500, "The service failed. Its log has the cause.")
