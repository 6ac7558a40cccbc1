"""Keeps a client's prompts on disk, so that an app can start while the service is down."""

import os
import time
from contextlib import suppress
from hashlib import sha256
from math import inf
from pathlib import Path

from promptramp._core.bundle import read_bundle, write_bundle
from promptramp._core.errors import PromptrampError
from promptramp._core.snapshot import Snapshot
from promptramp._logs import warn

_CLOCK_TOLERANCE_SECONDS = 5


class DiskCache:
    """Reads and writes one client's cache files. A failure to do either is logged, and never raised."""

    def __init__(self, folder: str | os.PathLike[str] | bool, identity: str) -> None:
        root = (_default_folder() if folder else None) if isinstance(folder, bool) else Path(folder)
        self._folder = root and root / identity
        self._has_warned = False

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
            if not self._has_warned:
                warn("cannot write the cache; set cache_dir", folder=str(self._folder), cause=error.strerror)
            self._has_warned = True

    def set_age(self, subject: str, seconds: float) -> None:
        """Records how long ago a cached snapshot was last known to be good, as its file's modification time."""
        if self._folder is not None:
            with suppress(OSError):
                os.utime(self._folder / _file_name(subject), (time.time() - seconds,) * 2)

    def age(self, subject: str) -> float:
        """Returns a snapshot's age in seconds. An unknown age, as after the clock has stepped back, is infinite."""
        with suppress(OSError):
            if self._folder is not None:
                age = time.time() - (self._folder / _file_name(subject)).stat().st_mtime
                return max(age, 0) if age > -_CLOCK_TOLERANCE_SECONDS else inf
        return inf


def _file_name(subject: str) -> str:
    """Names a file after an environment, or after the hash of a ref, since a ref may be long and has slashes."""
    return (subject if subject.isalpha() else sha256(subject.encode(errors="replace")).hexdigest()[:32]) + ".json"


def _default_folder() -> Path | None:
    if named := os.environ.get("PROMPTRAMP_CACHE_DIR"):
        return Path(named)
    try:
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "promptramp"
    except RuntimeError:  # a container's user may have no home
        return None
