"""Caches model replies for a day, so that the same request is not paid for twice."""

import json
import os
import sqlite3
import time
from contextlib import suppress
from datetime import timedelta
from hashlib import sha256
from pathlib import Path
from typing import Protocol

from adapters.models import Answer, Request
from promptramp._core.replies import Reply, ToolCall

LIFETIME = timedelta(days=1)


class ReplyCache(Protocol):
    async def get(self, key: str) -> str | None: ...

    async def put(self, key: str, answer: str) -> None: ...


def key_of(endpoint: str, request: Request, repeat: int) -> str:
    """Returns a request's cache key. JSON keys are not sorted, since a schema's property order can change a reply."""
    return sha256(json.dumps([endpoint, request, repeat]).encode()).hexdigest()


def packed(answer: Answer) -> str:
    return json.dumps(answer.reply._asdict() | {"latency_ms": answer.latency_ms})


def unpacked(text: str) -> Answer:
    fields = json.loads(text)
    latency_ms, calls = fields.pop("latency_ms"), tuple(ToolCall(*call) for call in fields.pop("tool_calls"))
    turns = tuple(fields.pop("turns", ()))
    return Answer(Reply(**fields, tool_calls=calls, turns=turns), latency_ms)


class FileReplyCache:
    """The SQLite reply cache of `promptramp eval`. It only saves money, so an unusable file does not stop the run."""

    def __init__(self, refresh: bool = False) -> None:
        """With `refresh`, replies cached before this run are ignored, and new replies replace them."""
        self._since = time.time() if refresh else 0
        self.path = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / "promptramp" / "replies.db"
        self.problem: str | None = None
        self._db: sqlite3.Connection | None = None
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self.path.touch(0o600)
            self._db = sqlite3.connect(self.path, isolation_level=None)
        except (OSError, sqlite3.Error) as error:
            self._give_up(error)
        self._execute("PRAGMA journal_mode=WAL")
        self._execute("PRAGMA synchronous=NORMAL")
        self._execute("CREATE TABLE IF NOT EXISTS replies (key TEXT PRIMARY KEY, at REAL, answer TEXT)")
        self._execute("DELETE FROM replies WHERE at < ?", time.time() - LIFETIME.total_seconds())

    async def get(self, key: str) -> str | None:
        return self._execute("SELECT answer FROM replies WHERE key = ? AND at >= ?", key, self._since)

    async def put(self, key: str, answer: str) -> None:
        self._execute("INSERT OR REPLACE INTO replies VALUES (?, ?, ?)", key, time.time(), answer)

    def close(self) -> None:
        if self._db is not None:
            with suppress(sqlite3.Error):
                self._db.close()
            self._db = None

    def _execute(self, statement: str, *values: object) -> str | None:
        """Runs a statement on the event loop. It takes microseconds, which is less than handing it to a thread."""
        try:
            row = self._db.execute(statement, values).fetchone() if self._db else None
        except sqlite3.Error as error:
            self._give_up(error)
            return None
        return str(row[0]) if row else None

    def _give_up(self, error: Exception) -> None:
        self.problem = f"the cache at {self.path} could not be used ({error}), and is safe to delete"
        self.close()
