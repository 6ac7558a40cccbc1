"""Identifies a page's visitor from the cookie, reads the form, and checks the form against CSRF."""

import hmac
from dataclasses import dataclass
from hashlib import sha256
from typing import Annotated, Any
from urllib.parse import parse_qsl
from uuid import uuid4

from fastapi import Depends, Request
from pydantic import ValidationError

from api.problems import Model, Unauthenticated, describe_all
from application.context import Context
from domain.common.errors import Forbidden, Invalid
from store.access import sessions

COOKIE = "promptramp"
MAX_FIELDS = 20_000

Form = dict[str, str]


@dataclass(frozen=True)
class Visitor:
    context: Context
    csrf: str
    form: Form

    @property
    def reason(self) -> str:
        return self.form.get("reason", "").strip()


async def read_form(request: Request) -> Form:
    _require_same_origin(request)
    try:
        pairs = parse_qsl((await request.body()).decode(errors="replace"), True, max_num_fields=MAX_FIELDS)
    except ValueError:
        raise Invalid(f"The form has more than the limit of {MAX_FIELDS:,} fields.") from None
    request.state.form = form = {name: with_plain_newlines(value) for name, value in pairs}
    return form


def with_plain_newlines(text: str) -> str:
    """A browser sends every line break as CRLF, whatever the text had."""
    return text.replace("\r\n", "\n").replace("\r", "\n")


def validated(model: type[Model], /, **fields: Any) -> Model:
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        raise Invalid(describe_all(error.errors())) from None


async def recognise(request: Request) -> Visitor | None:
    cookie, state = request.cookies.get(COOKIE), request.app.state
    urgent = state.database.pool("urgent")
    if not cookie or (caller := await urgent.read(sessions.authenticate, cookie)) is None:
        return None
    form: Form = getattr(request.state, "form", {})
    # The idempotency key covers the whole form, so a form that is corrected and sent again is a new command.
    key = sha256(repr((caller.actor, request.url.path, form.get("once") or uuid4(), form)).encode()).hexdigest()
    # The CSRF token derives from the cookie, so every process agrees on it and nothing more is stored.
    csrf = hmac.new(cookie.encode(), b"csrf", sha256).hexdigest()
    database = urgent if request.method == "POST" else state.database  # A form is a command on one prompt.
    request.state.visitor = visitor = Visitor(Context(caller, database, state.notifier, state.guards, key), csrf, form)
    return visitor


async def _visitor(request: Request) -> Visitor:
    form = await read_form(request) if request.method == "POST" else None
    if (visitor := await recognise(request)) is None:
        raise Unauthenticated("You are signed out: the sign-in has ended, or its token was revoked.")
    if form is not None and not hmac.compare_digest(form.get("csrf", "").encode(), visitor.csrf.encode()):
        raise Forbidden("This form is from an earlier sign-in, so nothing was changed. Open the page again.")
    return visitor


def _require_same_origin(request: Request) -> None:
    """Refuse a cross-site form. This also covers the sign-in form, which has no cookie to derive a token from.

    Browsers send Sec-Fetch-Site only to HTTPS and loopback addresses. Elsewhere, the Origin header is checked.
    """
    site, origin = request.headers.get("sec-fetch-site"), request.headers.get("origin")
    is_own = origin is None or origin.partition("://")[2] == request.headers.get("host")
    if not (site in ("same-origin", "none") if site else is_own):
        raise Forbidden("This form was sent from another site, so nothing was changed.")


Visit = Annotated[Visitor, Depends(_visitor)]
"""A visitor with at least the viewer role, since a lower role cannot sign in."""
