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
_STOP_KEY = {"key": 0x70726D71}
# Nobody waits for this shared lock. A stop takes it before the log's lock, to show other processes that it is waiting.
_ANNOUNCE_STOP = text("SELECT pg_advisory_xact_lock_shared(:key)")
# A process that freezes or is cut off while it holds the lock loses the lock, and so cannot block a rollback.
_TAKE = text("SELECT set_config('idle_in_transaction_session_timeout', '30s', true), pg_advisory_xact_lock(:key)")
_IS_WANTED_ELSEWHERE = text(
    "SELECT EXISTS (SELECT FROM pg_locks WHERE locktype = 'advisory' AND objid::bigint = :key "
    "AND pid <> pg_backend_pid() AND database = (SELECT oid FROM pg_database WHERE datname = current_database()))"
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
        self.stops: set[int] = set()
        """Those of `appends` that carry a stop."""

    @contextmanager
    def for_append(self, is_stop: bool) -> Iterator[None]:
        self.appends.add(thread := threading.get_ident())
        if is_stop:
            self.stops.add(thread)
        try:
            with self._entry_lock, self._transaction_lock:
                yield
        finally:
            self.appends.discard(thread)
            self.stops.discard(thread)

    @contextmanager
    def for_write(self) -> Iterator[None]:
        with self._entry_lock:
            self._transaction_lock.acquire()
        try:
            yield
        finally:
            self._transaction_lock.release()


def lock_postgresql_log(session: Session, is_stop: bool) -> None:
    if is_stop:
        session.connection().execute(_ANNOUNCE_STOP, _STOP_KEY)
    session.connection().execute(_TAKE, _KEY)


def allow_giving_way(session: Session, writer_lock: WriterLock | None, only_to_stops: bool) -> None:
    session.info["give_way"] = time.monotonic() + GIVE_WAY_AFTER_SECONDS, writer_lock, only_to_stops


def give_way(session: Session) -> None:
    """Raises `GaveWay` if this is a bulk append that must yield to a waiting one. Call it between batches of rows.

    SQLite does not show who waits in other processes, so there only this process's appends count.
    """
    after, writer_lock, only_to_stops = session.info.get("give_way", (None, None, False))
    if after is None or time.monotonic() < after:
        return
    if writer_lock:
        is_awaited = bool(writer_lock.stops) if only_to_stops else len(writer_lock.appends) > 1
    else:
        is_awaited = (
            session.connection().execute(_IS_WANTED_ELSEWHERE, _STOP_KEY if only_to_stops else _KEY).scalar_one()
        )
    if is_awaited:
        raise GaveWay
