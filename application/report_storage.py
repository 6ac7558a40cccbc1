"""Tracks how long this process has been unable to store apps' reports, as when the database's disk is full."""

import time
from collections.abc import Awaitable, Callable
from datetime import timedelta
from typing import TypeVar

from store.db.database import DatabaseUnavailable

T = TypeVar("T")

SLOW_WRITE_SECONDS = 5
"""A write that has taken this long counts as failing, since a blocked database raises no error."""


class ReportStorage:
    def __init__(self) -> None:
        self._started: list[float] = []
        self._failure: tuple[float, Callable[[], Awaitable[object]]] | None = None

    @property
    def lag(self) -> timedelta:
        now = time.monotonic()
        slow = [began for began in self._started[:1] if now - began >= SLOW_WRITE_SECONDS]
        return timedelta(seconds=now - min([*slow, self._failure[0] if self._failure else now]))

    async def store(self, write: Callable[[], Awaitable[T]]) -> T:
        """Run the write of one batch, which must be safe to repeat."""
        self._started.append(began := time.monotonic())
        try:
            return await write()
        except DatabaseUnavailable:
            self._failure = self._failure or (began, write)
            raise
        finally:
            self._started.remove(began)

    async def retry(self) -> None:
        """Repeat the write that failed, which ends the failure if it works.

        Another batch's success proves less: a small one can fit on a full disk. And the app may send its own retry to
        another process, which would leave this one failing for good.
        """
        if (failure := self._failure) is not None:
            try:
                await failure[1]()
            except DatabaseUnavailable:
                return
            except Exception:
                self._failure = None
                raise
            self._failure = None
