"""Finds the service's URL and a token: from flags, then the environment, then a local `dev` folder."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from promptramp import PromptrampError

DEV_FOLDER = ".promptramp"
FILE = "credentials.json"
DEV_ROLES = ("admin", "author", "reviewer", "app")


class Credentials(NamedTuple):
    url: str
    token: str
    dev_role: str | None = None
    """Set when the token is a `dev` folder's, and `--as` could pick another."""


def find_credentials(url: str | None, token: str | None, role: str | None) -> Credentials:
    url = url or os.environ.get("PROMPTRAMP_URL")
    # --as is a flag too, so it overrides the environment's token.
    exported = None if token or role else os.environ.get("PROMPTRAMP_TOKEN")
    token = token or exported
    if url and token:
        return Credentials(url, token, _dev_role_of(url, token) if exported else None)
    if role not in (None, *DEV_ROLES):
        raise PromptrampError(f"--as takes one of {', '.join(DEV_ROLES)}.")
    dev = _dev_credentials()
    # A dev folder's token goes to its own service and no other.
    if dev is None or (url and url.rstrip("/") != dev["url"]):
        raise PromptrampError(
            f"There is no token for {url}. Set PROMPTRAMP_TOKEN, or add --token."
            if url
            else "No service is named. Start one with `promptramp dev`, or set PROMPTRAMP_URL and PROMPTRAMP_TOKEN."
        )
    if token:
        return Credentials(dev["url"], token, _dev_role_of(dev["url"], token) if exported else None)
    return Credentials(dev["url"], dev["tokens"][role or "author"], role or "author")


def named_dev_folder() -> Path | None:
    return Path(named) if (named := os.environ.get("PROMPTRAMP_DIR")) else None


def read_credentials(folder: Path) -> dict[str, Any] | None:
    try:
        found: dict[str, Any] = json.loads((folder / FILE).read_bytes())
        if all(isinstance(value, str) for value in (found["url"], *(found["tokens"][role] for role in DEV_ROLES))):
            return found
    except (OSError, ValueError, LookupError, TypeError):
        pass
    return None


def _dev_role_of(url: str, token: str) -> str | None:
    """Return the token's role, if the token comes from the local `dev` folder.

    With the role, hints can suggest `--as` to someone who exported the `app` token for their app.
    """
    with suppress(PromptrampError, OSError):
        if (dev := _dev_credentials()) and dev["url"] == url.rstrip("/"):
            return next((role for role in DEV_ROLES if dev["tokens"][role] == token), None)
    return None


def _dev_credentials() -> dict[str, Any] | None:
    named = named_dev_folder()
    for folder in [named] if named else (parent / DEV_FOLDER for parent in (Path.cwd(), *Path.cwd().parents)):
        if (folder / FILE).exists():
            if (found := read_credentials(folder)) is None:
                raise PromptrampError(f"{folder / FILE} cannot be read. Start `promptramp dev` again to rewrite it.")
            return found
    return None
