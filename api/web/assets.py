"""Serves the style sheets, the script and the icon."""

from functools import cache
from hashlib import sha256
from pathlib import Path

from fastapi import APIRouter, Response

from domain.common.errors import NotFound

router = APIRouter()

_FOLDER = Path(__file__).with_name("static")
_ASSETS = {
    "app.css": ("text/css", ("base.css", "parts.css", "pages.css")),
    "app.js": ("text/javascript", ("app.js",)),
    "icon.svg": ("image/svg+xml", ("icon.svg",)),
}
_HEADERS = {"Cache-Control": "public, max-age=31536000, immutable", "X-Content-Type-Options": "nosniff"}


@router.get("/static/{name}")
def asset(name: str) -> Response:
    if name not in _ASSETS:
        raise NotFound("There is no such file.")
    return Response(_content(name), media_type=_ASSETS[name][0], headers=_HEADERS)


@cache
def address(name: str) -> str:
    """Return an asset's URL. The URL changes with the content, so a browser can cache the file indefinitely."""
    return f"/static/{name}?v={sha256(_content(name)).hexdigest()[:10]}"


@cache
def _content(name: str) -> bytes:
    return b"\n".join((_FOLDER / part).read_bytes() for part in _ASSETS[name][1])
