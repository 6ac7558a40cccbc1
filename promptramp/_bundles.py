"""A snapshot in a file. A bundle and the disk cache share this format."""

import json
import os
import secrets
from hashlib import sha256
from pathlib import Path
from typing import Any

from promptramp._core.errors import PromptrampError
from promptramp._core.snapshot import Snapshot
from promptramp._logs import warn

FORMAT = 1


def write_bundle(path: Path, snapshot: Snapshot) -> None:
    """A reader sees the old file or the new one, whole."""
    body = {
        "format": FORMAT,
        "env": snapshot.env,
        "position": snapshot.position,
        "pins": {name: served.pin for name, served in snapshot.prompts.items()},
        "versions": [version.as_json() for served in snapshot.prompts.values() for version in served.versions.values()],
    }
    draft = path.parent / f".{secrets.token_hex(8)}.tmp"
    try:
        draft.write_text(json.dumps(body | {"checksum": _checksum(body)}) + "\n", "ascii")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def read_bundle(path: Path) -> Snapshot:
    again = "Write it again with `promptramp bundle`."
    try:
        body = json.loads(path.read_bytes())
    except OSError as error:
        raise PromptrampError(f"{path}: cannot be read: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise PromptrampError(f"{path}:{getattr(error, 'lineno', 1)}: not valid JSON. {again}") from None
    if not isinstance(body, dict) or "format" not in body:
        raise PromptrampError(f"{path}: not a bundle. {again}")
    if body["format"] != FORMAT:
        raise PromptrampError(f"{path}: its format is {body['format']!r}, and this promptramp reads {FORMAT}. {again}")
    if body.pop("checksum", None) != _checksum(body):
        raise PromptrampError(f"{path}: damaged or edited, since its checksum does not fit. {again}")
    return Snapshot(body["env"]).after(body | {"full": True})


def _checksum(body: dict[str, Any]) -> str:
    """Of the data and not the bytes, so that a formatter or new line endings do no harm."""
    return sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()


class Cache:
    """One client's files. A cache that cannot be read or written is never an error."""

    def __init__(self, folder: str | os.PathLike[str] | bool, identity: str) -> None:
        root = (_default_folder() if folder else None) if isinstance(folder, bool) else Path(folder)
        self._folder = root and root / identity
        self._has_complained = False

    def read(self, subject: str) -> Snapshot | None:
        if self._folder is None or not os.path.exists(path := self._folder / _file_name(subject)):  # noqa: PTH110
            return None
        try:
            return read_bundle(path)
        except PromptrampError as error:
            warn("ignoring a damaged cache", cause=str(error).partition(" Write it again")[0])
            return None

    def write(self, subject: str, snapshot: Snapshot) -> None:
        if self._folder is None:
            return
        try:
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_bundle(self._folder / _file_name(subject), snapshot)
        except OSError as error:
            if not self._has_complained:
                warn("cannot write the cache; set cache_dir", folder=str(self._folder), cause=error.strerror)
            self._has_complained = True


def _file_name(subject: str) -> str:
    """An environment's name, or a hash of a ref, which may be long and has slashes."""
    return (subject if subject.isalpha() else sha256(subject.encode(errors="replace")).hexdigest()[:32]) + ".json"


def _default_folder() -> Path | None:
    if named := os.environ.get("PROMPTRAMP_CACHE_DIR"):
        return Path(named)
    try:
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "promptramp"
    except RuntimeError:  # a container's user may have no home
        return None
