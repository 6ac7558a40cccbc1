"""Runs transactions with the same guarantees on SQLite and PostgreSQL."""

import asyncio
import contextvars
import copy
import sqlite3
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, asynccontextmanager, closing, nullcontext, suppress
from functools import partial
from typing import Concatenate, Literal, NamedTuple, ParamSpec, TypeVar

from sqlalchemy import Engine
from sqlalchemy.exc import DBAPIError, InterfaceError, OperationalError
from sqlmodel import Session

from promptramp import PromptrampError
from store.db import engines, locks
from store.db.interruptible_read import InterruptibleRead

P = ParamSpec("P")
T = TypeVar("T")
_Lock = AbstractContextManager[None]

Pool = Literal["stops", "urgent", "feed", "analysis", "ordinary", "reports", "bulk"]

TIMEOUT_SECONDS = 10
"""How long a command, or any transaction in the urgent pool, waits for the database."""
MAX_TIMES_GIVING_WAY = 5
"""After this many attempts a bulk append gives way only to stops, so that other commands cannot starve it."""
MAX_TIMES_GIVING_WAY_TO_STOPS = 10
"""After this many it finishes, so that a steady run of stops cannot starve it either."""

_READERS_AND_WRITERS: dict[Pool, tuple[int, int]] = {
    "stops": (1, 1),  # only appends: a stop that queued behind another command would be hidden from a bulk append
    "urgent": (4, 1),  # commands on one release or pin, authentication, the notifier, the guard monitor, readiness
    "feed": (2, 1),
    "analysis": (6, 2),
    "ordinary": (6, 4),
    "reports": (2, 1),  # statistics and exports
    "bulk": (2, 1),  # verify, rebuild, sync and suite uploads: few threads, since they compete for the GIL
}
# Every thread can have a connection at once, so no pool waits for another pool's connections. Each has one appender.
_CONNECTIONS = sum(readers + writers + 1 for readers, writers in _READERS_AND_WRITERS.values())
_READ_ONLY_TRANSACTION = "25006"


class DatabaseUnavailable(PromptrampError):
    loggable = True


class DatabaseTimeout(DatabaseUnavailable):
    """The caller stopped waiting. A transaction that had begun may still commit."""


@asynccontextmanager
async def time_limit() -> AsyncIterator[None]:
    try:
        async with asyncio.timeout(TIMEOUT_SECONDS):
            yield
    except TimeoutError:
        raise DatabaseTimeout(f"The database has not answered for {TIMEOUT_SECONDS:g} seconds.") from None


class _Threads(NamedTuple):
    readers: ThreadPoolExecutor
    writers: ThreadPoolExecutor
    appender: ThreadPoolExecutor


class Database:
    """Runs a plain function of a session as one transaction, in a thread, so that no event loop is blocked."""

    def __init__(self, url: str) -> None:
        self.url = engines.parse_url(url)
        is_sqlite = self.url.get_backend_name() == "sqlite"
        self.engine = (engines.sqlite_engine if is_sqlite else engines.postgresql_engine)(self.url, _CONNECTIONS)
        snapshot = {} if is_sqlite else {"isolation_level": "REPEATABLE READ"}
        self._reading = self.engine.execution_options(**snapshot)
        self._writing = self.engine.execution_options(begin="BEGIN IMMEDIATE")
        self._writer_lock = locks.WriterLock() if is_sqlite else None
        self._pool: Pool = "ordinary"
        self._pools: dict[Pool, Database] = {self._pool: self}
        self._threads = {
            pool: _Threads(
                ThreadPoolExecutor(readers, f"db-{pool}-read"),
                # SQLite takes one writer at a time, and waiting in a queue is fairer than waiting in its busy handler.
                ThreadPoolExecutor(1 if is_sqlite else writers, f"db-{pool}-write"),
                ThreadPoolExecutor(1, f"db-{pool}-append"),
            )
            for pool, (readers, writers) in _READERS_AND_WRITERS.items()
        }

    def pool(self, name: Pool) -> "Database":
        """Returns the same database, reached through threads and connections that no other pool can occupy."""
        if name not in self._pools:
            self._pools[name] = copy.copy(self)
            self._pools[name]._pool = name
        return self._pools[name]

    async def read(self, work: Callable[Concatenate[Session, P], T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Runs `work` in a read transaction, which sees one snapshot of the database throughout.

        If the caller is cancelled or times out, the statement in progress is interrupted.
        """
        read = InterruptibleRead(lambda session: work(session, *args, **kwargs))
        try:
            return await self._run(self._threads[self._pool].readers, self._reading, read.run)
        except (asyncio.CancelledError, DatabaseTimeout):
            read.abandon()
            raise

    async def write(self, work: Callable[Concatenate[Session, P], T], *args: P.args, **kwargs: P.kwargs) -> T:
        writers = self._threads[self._pool].writers
        lock = self._writer_lock.for_write() if self._writer_lock else None
        return await self._run(writers, self._writing, lambda session: work(session, *args, **kwargs), lock)

    async def append(self, work: Callable[Concatenate[Session, P], T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Runs `work` in a write transaction that holds the log's lock, which all processes share.

        PostgreSQL's sequences can commit out of order, and a reader that follows the log would then skip an event
        permanently. With one appender at a time, a reader always sees a complete prefix of the log.

        In the bulk pool, `work` is rolled back and run again when it calls `locks.give_way` while a command waits.
        """
        appender, is_stop, times = self._threads[self._pool].appender, self._pool == "stops", 0

        def locked(session: Session) -> T:
            if not self._writer_lock:
                locks.lock_postgresql_log(session, is_stop)
            if self._pool == "bulk" and times < MAX_TIMES_GIVING_WAY_TO_STOPS:
                locks.allow_giving_way(session, self._writer_lock, only_to_stops=times >= MAX_TIMES_GIVING_WAY)
            return work(session, *args, **kwargs)

        while True:
            lock = self._writer_lock.for_append(is_stop) if self._writer_lock else None
            with suppress(locks.GaveWay):
                return await self._run(appender, self._writing, locked, lock)
            # Commands come in bursts, so wait for a longer gap each time.
            await asyncio.sleep(0.1 * 2 ** min(times, MAX_TIMES_GIVING_WAY))
            times += 1

    async def truncate_wal(self) -> None:
        """Empties SQLite's write-ahead log, which still holds recently deleted data. A long read can prevent this."""

        def truncate(writer_lock: locks.WriterLock) -> None:
            with writer_lock.for_write(), closing(sqlite3.connect(str(self.url.database), timeout=0.25)) as connection:
                connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")

        if self._writer_lock:
            writers = self._threads[self._pool].writers
            await asyncio.get_running_loop().run_in_executor(writers, truncate, self._writer_lock)

    def close(self) -> None:
        for pool in self._threads.values():
            for threads in pool:
                threads.shutdown(cancel_futures=True)
        self.engine.dispose()

    async def _run(
        self, threads: ThreadPoolExecutor, engine: Engine, work: Callable[[Session], T], lock: _Lock | None = None
    ) -> T:
        transaction = partial(contextvars.copy_context().run, self._transact, engine, work, lock or nullcontext())
        async with time_limit() if self._pool == "urgent" else nullcontext():
            return await asyncio.get_running_loop().run_in_executor(threads, transaction)

    def _transact(self, engine: Engine, work: Callable[[Session], T], lock: _Lock) -> T:
        try:
            with lock, Session(engine, expire_on_commit=False) as session, session.begin():
                return work(session)
        except DBAPIError as error:
            is_read_only = getattr(error.orig, "sqlstate", None) == _READ_ONLY_TRANSACTION
            if not (
                isinstance(error, OperationalError | InterfaceError) or error.connection_invalidated or is_read_only
            ):
                raise
            cause = str(error.orig).strip().partition("\n")[0]
            raise DatabaseUnavailable(f"The database is not available: {cause}") from error
