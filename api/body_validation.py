"""Refuses a body that is too large or too deep, and text that a database cannot store, before any route runs.

SQLite stores a NUL character and PostgreSQL does not, and neither takes half of a surrogate pair. Refusing both here
makes both databases behave alike. A body is checked chunk by chunk as it arrives, so a bad body is never held whole.
"""

import codecs
import re
from itertools import accumulate
from urllib.parse import unquote_to_bytes

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.middleware.body_limit import MAX_BODY_SIZE_SCOPE_KEY
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from api.problems import problem

MAX_DEPTH = 64

_TAKE_ANY_TEXT = ("/v1/calls", "/v1/scores", "/v1/captures", "/v1/feed", "/v1/resolve", "/v1/render")
"""These routes receive what apps' users typed. The first three check each report separately; the rest store nothing."""

_NUL, _SURROGATE = "holds a NUL character", "holds half of a surrogate pair"
_PAIR = re.compile(rb"\\u[dD][89abAB][0-9a-fA-F]{2}\\u[dD][c-fC-F][0-9a-fA-F]{2}")
_UNSTORABLE_ESCAPE = re.compile(rb"\\u(0000|[dD][89a-fA-F][0-9a-fA-F]{2})")
_KEY = re.compile(rb'"([\w-]{1,64})"\s*:')
_PAIR_LENGTH = 12
_DEPTH_CHANGES = dict(zip(b"[{]}", (1, 1, -1, -1), strict=True))
_NOT_STRUCTURE = bytes(set(range(256)) - {*_DEPTH_CHANGES, *b'"'})


class BodyValidationMiddleware:
    """Wraps Starlette's size limit, and turns that limit's response into problem details."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        if refusal := _flaw_in_url(scope):
            return await problem(422, refusal)(scope, receive, send)
        body: JsonScanner | FormScanner | None = None
        answered = False

        async def checked_receive() -> Message:
            nonlocal body
            message, body = await receive(), body or _scanner_for(scope)
            if flaw := message["type"] == "http.request" and body.flaw_in(message["body"], message["more_body"]):
                raise HTTPException(422, f"The body {flaw}.")
            return message

        async def explained_send(message: Message) -> None:
            nonlocal answered
            if message.get("status") == 413 and (limit := scope.get(MAX_BODY_SIZE_SCOPE_KEY)):
                answered = True
                await problem(413, f"The body is larger than this route's limit, {limit:,} bytes.")(
                    scope, receive, send
                )
            elif not answered:
                await send(message)

        return await self._app(scope, checked_receive, explained_send)


class JsonScanner:
    """Tracks strings, escapes and brackets across chunks. Other syntax errors are left to the JSON parser."""

    def __init__(self, check_text: bool = True) -> None:
        self._check_text, self._utf8 = check_text, codecs.getincrementaldecoder("utf-8")()
        self._pending, self._in_string, self._depth = b"", False, 0

    def flaw_in(self, chunk: bytes, more: bool) -> str | None:
        try:
            self._utf8.decode(chunk, final=not more)
        except UnicodeDecodeError:
            return "is not valid UTF-8"
        if b"\0" in chunk:
            return f"{_NUL}, or is not UTF-8"
        # With escaped backslashes and quotes removed, a backslash starts an escape and a quote delimits a string.
        text = _PAIR.sub(b"_", (self._pending + chunk).replace(b"\\\\", b"_").replace(b'\\"', b"_"))
        unfinished = text.find(b"\\", 1 - _PAIR_LENGTH) if more else -1
        text, self._pending = (text, b"") if unfinished < 0 else (text[:unfinished], text[unfinished:])
        if self._check_text and (unstorable := _UNSTORABLE_ESCAPE.search(text)):
            keys = _KEY.findall(text, 0, unstorable.start())
            return (_NUL if unstorable[1] == b"0000" else _SURROGATE) + (
                f', after "{keys[-1].decode()}"' if keys else ""
            )
        return f"is nested more than {MAX_DEPTH} levels deep" if self._deepest(text) > MAX_DEPTH else None

    def _deepest(self, text: bytes) -> int:
        # Two quotes with no bracket between them do not affect the depth, and most quotes are like that.
        pieces = text.translate(None, _NOT_STRUCTURE).replace(b'""', b"").split(b'"')
        brackets = b"".join(pieces[self._in_string :: 2])
        depths = list(accumulate(map(_DEPTH_CHANGES.__getitem__, brackets), initial=self._depth))
        self._in_string, self._depth = self._in_string != (len(pieces) % 2 == 0), depths[-1]
        return max(depths)


class FormScanner:
    """Looks only for NUL, because the form parser replaces invalid UTF-8."""

    def __init__(self) -> None:
        self._pending = b""

    def flaw_in(self, chunk: bytes, more: bool) -> str | None:
        text = self._pending + chunk
        self._pending = text[-2:]
        return _NUL if b"%00" in text or b"\0" in text else None


def _scanner_for(scope: Scope) -> JsonScanner | FormScanner:
    is_form = Headers(scope=scope).get("content-type", "").lower().startswith("application/x-www-form-urlencoded")
    # curl calls any body a form unless it is told otherwise, and the routes under /v1 read only JSON.
    if is_form and not scope["path"].startswith("/v1/"):
        return FormScanner()
    return JsonScanner(check_text=scope["path"] not in _TAKE_ANY_TEXT)


def _flaw_in_url(scope: Scope) -> str | None:
    if flaw := _flaw_in_escaped(scope["raw_path"]):
        return f"The path {flaw}, so what it names is not a prompt name or an id."
    if scope["path"] not in _TAKE_ANY_TEXT and (flaw := _flaw_in_escaped(scope["query_string"])):
        return f"The query {flaw}."
    return None


def _flaw_in_escaped(escaped: bytes) -> str | None:
    try:
        return _NUL if "\0" in unquote_to_bytes(escaped).decode() else None
    except UnicodeDecodeError:
        return "is not valid UTF-8"
