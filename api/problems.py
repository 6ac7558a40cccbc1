"""Turns errors into RFC 9457 problem details."""

import asyncio
import json
from collections.abc import Iterable, Mapping
from http import HTTPStatus
from itertools import islice
from typing import Any, TypeVar

import structlog
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from domain.common.errors import Conflict, Forbidden, Invalid, NotFound
from domain.common.fail_fast import fail_fast_validator
from formats.parsing.diagnostics import describe
from promptramp import PromptNotFound, PromptrampError, RenderError
from store.db.database import DatabaseTimeout, DatabaseUnavailable
from store.db.schema import WrongSchema

MEDIA_TYPE = "application/problem+json"
_MAX_ITEMS_FULLY_CHECKED = 1000
"""In a body with more keys and items than this, each list reports only its first invalid item."""

Model = TypeVar("Model", bound=BaseModel)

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


def explain(error: Exception) -> tuple[int, str]:
    """Return an error's status and a message that is safe to show, since the caller may be unauthenticated."""
    match error:
        case DatabaseTimeout():
            log.warning("cannot reach the database", cause=str(error))
            return 503, (
                f"{error} A command may still take effect, so check `promptramp log` before you give it again. "
                "Repeating a request with the same Idempotency-Key is safe."
            )
        case DatabaseUnavailable() if not isinstance(error, WrongSchema):
            # The cause names hosts and users.
            log.warning("cannot reach the database", cause=str(error))
            return 503, "The database is not available. The service's log has the cause."
        case PromptrampError():
            return status_of(error), str(error)
        case RequestValidationError():
            return 422, describe_all({**found, "loc": found["loc"][1:] or found["loc"]} for found in error.errors())
        case HTTPException():
            return error.status_code, error.detail
        case ClientDisconnect():
            return 400, "The body ended early."
        case _:
            return 500, "The service failed. Its log has the cause."


def describe_all(errors: Iterable[Any]) -> str:
    return "\n".join(map(describe, islice(errors, 20)))


def parsed(model: type[Model], body: bytes) -> Model:
    """Validate a JSON body, for a route that reads the body itself."""
    try:
        valid: Model = (fail_fast_validator(model) if _is_large(body) else model.__pydantic_validator__).validate_json(
            body
        )
        return valid
    except ValidationError as error:
        raise Invalid(describe_all(error.errors())) from None


async def refuse_large_invalid_body(request: Request) -> None:
    """Check a large body before FastAPI does, which would build an error for every unknown key and invalid item."""
    field = getattr(request.scope.get("route"), "body_field", None)
    model = field.field_info.annotation if field else None
    if isinstance(model, type) and issubclass(model, BaseModel) and _is_large(await request.body()):
        try:
            await asyncio.to_thread(fail_fast_validator(model).validate_python, await request.json())
        except ValidationError as error:
            raise Invalid(describe_all(error.errors())) from None
        except ValueError:
            return  # Not JSON, which FastAPI reports.


def _is_large(body: bytes) -> bool:
    return body.count(b",") > _MAX_ITEMS_FULLY_CHECKED


def install(app: FastAPI) -> None:
    async def answer(_: Request, error: Exception) -> Response:
        return problem(*explain(error), error.headers if isinstance(error, HTTPException) else None)

    for kind in (PromptrampError, RequestValidationError, HTTPException, ClientDisconnect, Exception):
        app.add_exception_handler(kind, answer)
