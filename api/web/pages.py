"""Renders templates into responses, and turns errors into pages that say what to do next."""

import asyncio
from collections.abc import Callable, Coroutine
from functools import cache
from pathlib import Path
from threading import Lock
from typing import Annotated, Any
from uuid import uuid4

import minijinja
import structlog
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from fastapi.routing import APIRoute
from starlette.requests import ClientDisconnect

from api.problems import Unauthenticated, explain, status_of
from api.web import assets, filters
from api.web.session import Visitor
from promptramp import PromptrampError

HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
PAGE_SIZE = 50
"""Rows on a page."""
PageNumber = Annotated[int, Query(alias="page", ge=1, le=10_000)]

_NOT_TO_SHOW_AGAIN = ("csrf", "once", "token", "username", "next", "do", "from", "env")
_TEMPLATES = Path(__file__).with_name("templates")

log = structlog.get_logger()
_rendering = Lock()


async def page(
    visitor: Visitor | None, template: str, refusal: PromptrampError | None = None, **values: Any
) -> Response:
    """Render a page. With a `refusal`, the page shows the error and keeps what was typed into its form."""
    values |= {
        "me": visitor and visitor.context.caller,
        "csrf": visitor and visitor.csrf,
        "typed": visitor.form if visitor else {},
        "refusal": refusal and str(refusal),
    }
    return HTMLResponse(await asyncio.to_thread(_render, template, values), status_of(refusal) if refusal else 200)


def redirect(path: str, **query: object) -> Response:
    return RedirectResponse(filters.url(path, **query), 303)


def page_router() -> APIRouter:
    return APIRouter(route_class=PageRoute)


class PageRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def as_a_page(request: Request) -> Response:
            try:
                response = await handle(request)
            except ClientDisconnect:
                raise
            except Exception as error:
                response = await _error_page(request, error)
            response.headers.update(HEADERS)
            return response

        return as_a_page


async def _error_page(request: Request, error: Exception) -> Response:
    here = request.url.path + (f"?{request.url.query}" if request.url.query else "")
    if isinstance(error, Unauthenticated) and request.method == "GET":
        return redirect("/sign-in", next=here if here != "/" else None)
    status, detail = explain(error)
    if status == 500:
        log.error("a page failed", exc_info=error)
    form = getattr(request.state, "form", {})
    unsaved = {name: text for name, text in form.items() if text.strip() and name not in _NOT_TO_SHOW_AGAIN}
    visitor = getattr(request.state, "visitor", None)
    response = await page(visitor, "error.html", status=status, detail=detail, unsaved=unsaved)
    response.status_code = status
    return response


def _render(template: str, values: dict[str, Any]) -> str:
    # The environment holds its own lock while a filter waits for the GIL, so only one thread may render at a time.
    with _rendering:
        return _environment().render_template(template, **values)


@cache
def _environment() -> minijinja.Environment:
    return minijinja.Environment(
        loader=lambda name: (_TEMPLATES / name).read_text(encoding="utf-8"),
        auto_escape_callback=lambda _: True,
        undefined_behavior="strict",
        trim_blocks=True,
        lstrip_blocks=True,
        debug=False,  # or an error's message would quote prompts and outputs into the log
        filters=filters.FILTERS,
        globals={"url": filters.url, "asset": assets.address, "once": lambda: uuid4().hex},
    )
