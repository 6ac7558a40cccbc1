"""Serialises appends to the log, and lets a long append give way to a command that is waiting."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import text
from sqlmodel import Session

GIVE_WAY_AFTER_SECONDS = 0.25
"""A bulk append that takes less than this finishes, whoever is waiting."""

_KEY = {"key": 0x70726D70}
# A process that freezes or is cut off while it holds the lock loses the lock, and so cannot block a rollback.
_TAKE = text("SELECT set_config('idle_in_transaction_session_timeout', '30s', true), pg_advisory_xact_lock(:key)")
_IS_AWAITED = text(
    "SELECT EXISTS (SELECT FROM pg_locks WHERE locktype = 'advisory' AND objid::bigint = :key AND NOT granted "
    "AND database = (SELECT oid FROM pg_database WHERE datname = current_database()))"
)


class GaveWay(Exception):
    """Rolls back a bulk append, so that a waiting command can have the log's lock."""


class WriterLock:
    """Serialises SQLite's writers, and gives priority to appends.

    An append holds the entry lock while it waits, so it waits for the transaction in progress, and not for the batches
    queued behind that transaction.
    """

    def __init__(self) -> None:
        self._entry_lock, self._transaction_lock = threading.Lock(), threading.Lock()
        self.appends: set[int] = set()
        """The threads whose appends hold the lock or wait for it."""

    @contextmanager
    def for_append(self) -> Iterator[None]:
        self.appends.add(thread := threading.get_ident())
        try:
            with self._entry_lock, self._transaction_lock:
                yield
        finally:
            self.appends.discard(thread)

    @contextmanager
    def for_write(self) -> Iterator[None]:
        with self._entry_lock:
            self._transaction_lock.acquire()
        try:
            yield
        finally:
            self._transaction_lock.release()


def lock_postgresql_log(session: Session) -> None:
    session.connection().execute(_TAKE, _KEY)


def allow_giving_way(session: Session, writer_lock: WriterLock | None) -> None:
    session.info["give_way"] = time.monotonic() + GIVE_WAY_AFTER_SECONDS, writer_lock


def give_way(session: Session) -> None:
    """Raises `GaveWay` if this is a bulk append and another append is waiting. Call it between batches of rows.

    SQLite does not show who waits in other processes, so there only this process's appends count.
    """
    after, writer_lock = session.info.get("give_way", (None, None))
    if after is None or time.monotonic() < after:
        return
    if len(writer_lock.appends) > 1 if writer_lock else session.connection().execute(_IS_AWAITED, _KEY).scalar():
        raise GaveWay
