"""Interrupts a read whose caller has stopped waiting, so that it gives its thread and its connection back."""

import sqlite3
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any, Generic, TypeVar

from sqlmodel import Session

T = TypeVar("T")

_GRACE_SECONDS = 0.25
"""Most reads end by themselves within this time, and an interruption costs PostgreSQL a new connection."""
_LONGEST_PAUSE_SECONDS = 10
_CANCEL_TIMEOUT_SECONDS = 3


class InterruptibleRead(Generic[T]):
    def __init__(self, work: Callable[[Session], T]) -> None:
        self._work, self._finished, self._is_abandoned = work, threading.Event(), False
        self._connection: Any = None
        self._driver_error: type[Exception] = sqlite3.Error
        # Keeps the connection out of the pool during an interruption, which could otherwise hit its next user.
        self._interrupting = threading.Lock()

    def run(self, session: Session) -> T:
        self._driver_error = session.get_bind().dialect.loaded_dbapi.Error
        self._connection = session.connection().connection.driver_connection
        try:
            if self._is_abandoned:
                raise CancelledError
            return self._work(session)
        finally:
            with self._interrupting:
                self._finished.set()

    def abandon(self) -> None:
        self._is_abandoned = True
        if self._connection is not None:
            threading.Thread(target=self._keep_interrupting, name="db-interrupt", daemon=True).start()

    def _keep_interrupting(self) -> None:
        """Repeats, since an interruption that arrives between two statements does nothing."""
        pause = _GRACE_SECONDS
        while not self._finished.wait(pause):
            with self._interrupting, suppress(self._driver_error):
                if self._finished.is_set():
                    return
                if isinstance(self._connection, sqlite3.Connection):
                    self._connection.interrupt()
                else:
                    self._connection.cancel_safe(timeout=_CANCEL_TIMEOUT_SECONDS)
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
