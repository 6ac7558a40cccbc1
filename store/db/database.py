"""Runs transactions with the same guarantees on SQLite and PostgreSQL."""

import asyncio
import contextvars
import sqlite3
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from functools import partial
from typing import Any, Concatenate, ParamSpec, TypeVar

from sqlalchemy import URL, Engine, create_engine, event, make_url, text
from sqlalchemy.exc import ArgumentError, DBAPIError, InterfaceError, OperationalError
from sqlmodel import Session

from promptramp import PromptrampError

P = ParamSpec("P")
T = TypeVar("T")
_Lock = AbstractContextManager[None]

_APPEND_LOCK = 0x70726D70
# A process that freezes or is cut off while it holds the lock loses the lock, and so cannot block a rollback.
_TAKE_LOCK = text("SELECT set_config('idle_in_transaction_session_timeout', '30s', true), pg_advisory_xact_lock(:key)")
_THREADS = 8
# Connections to a silent server time out within half a minute. The URL's own parameters override these.
_POSTGRESQL_DEFAULTS = {
    "application_name": "promptramp",
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "25000",
}


class DatabaseUnavailable(PromptrampError):
    loggable = True


class _WriterLock:
    """Serialises SQLite's writers, and gives priority to appends.

    An append holds the entry lock while it waits, so it waits for the transaction in progress, and not for the batches
    queued behind that transaction.
    """

    def __init__(self) -> None:
        self._entry_lock, self._transaction_lock = threading.Lock(), threading.Lock()

    @contextmanager
    def for_append(self) -> Iterator[None]:
        with self._entry_lock, self._transaction_lock:
            yield

    @contextmanager
    def for_write(self) -> Iterator[None]:
        with self._entry_lock:
            self._transaction_lock.acquire()
        try:
            yield
        finally:
            self._transaction_lock.release()


class Database:
    """Runs a plain function of a session as one transaction, in a thread, so that no event loop is blocked."""

    def __init__(self, url: str) -> None:
        self.url = _parse(url)
        self._is_sqlite = self.url.get_backend_name() == "sqlite"
        self.engine = _sqlite_engine(self.url) if self._is_sqlite else _postgresql_engine(self.url)
        snapshot = {} if self._is_sqlite else {"isolation_level": "REPEATABLE READ"}
        self._reading = self.engine.execution_options(**snapshot)
        self._writing = self.engine.execution_options(begin="BEGIN IMMEDIATE")
        self._readers = ThreadPoolExecutor(_THREADS, "db-read")
        # SQLite takes one writer at a time, and waiting in a queue is fairer than waiting in its busy handler.
        self._writers = ThreadPoolExecutor(1 if self._is_sqlite else _THREADS, "db-write")
        self._appender = ThreadPoolExecutor(1, "db-append")
        self._writer_lock = _WriterLock() if self._is_sqlite else None

    async def read(self, work: Callable[Concatenate[Session, P], T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Runs `work` in a read transaction, which sees one snapshot of the database throughout."""
        return await self._run(self._readers, self._reading, lambda session: work(session, *args, **kwargs))

    async def write(self, work: Callable[Concatenate[Session, P], T], *args: P.args, **kwargs: P.kwargs) -> T:
        lock = self._writer_lock.for_write() if self._writer_lock else None
        return await self._run(self._writers, self._writing, lambda session: work(session, *args, **kwargs), lock)

    async def append(self, work: Callable[Concatenate[Session, P], T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Runs `work` in a write transaction that holds the log's lock, which all processes share.

        PostgreSQL's sequences can commit out of order, and a reader that follows the log would then skip an event
        permanently. With one appender at a time, a reader always sees a complete prefix of the log.
        """

        def locked(session: Session) -> T:
            if not self._is_sqlite:
                session.connection().execute(_TAKE_LOCK, {"key": _APPEND_LOCK})
            return work(session, *args, **kwargs)

        return await self._run(
            self._appender, self._writing, locked, self._writer_lock.for_append() if self._writer_lock else None
        )

    async def truncate_wal(self) -> None:
        """Empties SQLite's write-ahead log, which still holds recently deleted data. A long read can prevent this."""

        def truncate(writer_lock: _WriterLock) -> None:
            with writer_lock.for_write(), closing(sqlite3.connect(str(self.url.database), timeout=0.25)) as connection:
                connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")

        if self._writer_lock:
            await asyncio.get_running_loop().run_in_executor(self._writers, truncate, self._writer_lock)

    def close(self) -> None:
        for threads in (self._readers, self._writers, self._appender):
            threads.shutdown(cancel_futures=True)
        self.engine.dispose()

    async def _run(
        self, threads: ThreadPoolExecutor, engine: Engine, work: Callable[[Session], T], lock: _Lock | None = None
    ) -> T:
        transaction = partial(contextvars.copy_context().run, self._transact, engine, work, lock or nullcontext())
        return await asyncio.get_running_loop().run_in_executor(threads, transaction)

    def _transact(self, engine: Engine, work: Callable[[Session], T], lock: _Lock) -> T:
        try:
            with lock, Session(engine, expire_on_commit=False) as session, session.begin():
                return work(session)
        except DBAPIError as error:
            if not isinstance(error, OperationalError | InterfaceError) and not error.connection_invalidated:
                raise
            cause = str(error.orig).strip().partition("\n")[0]
            raise DatabaseUnavailable(f"The database is not available: {cause}") from error


def _parse(url: str) -> URL:
    try:
        parsed = make_url(url)
    except (ArgumentError, ValueError):
        parsed = None
    if parsed and parsed.get_backend_name() in ("postgres", "postgresql"):
        return parsed.set(drivername="postgresql+psycopg")
    if parsed and parsed.get_backend_name() == "sqlite" and parsed.database not in (None, "", ":memory:"):
        return parsed
    raise PromptrampError("The database's URL must be postgresql://USER:PASSWORD@HOST/NAME or sqlite:///FILE.")


def _postgresql_engine(url: URL) -> Engine:
    return create_engine(
        url.set(query=_POSTGRESQL_DEFAULTS | dict(url.query)),
        pool_size=_THREADS,
        max_overflow=_THREADS + 2,
        pool_pre_ping=True,
        hide_parameters=True,
        connect_args={"client_encoding": "utf8"},
    )


def _sqlite_engine(url: URL) -> Engine:
    engine = create_engine(url, pool_size=_THREADS + 2, hide_parameters=True, connect_args={"timeout": 60})

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: object) -> None:
        # The driver's own BEGIN comes too late to give a snapshot or a lock, so `begin` below sends it.
        connection.isolation_level = None
        # Recursive triggers make REPLACE fire the trigger that refuses a DELETE.
        # Secure deletes overwrite what is erased.
        for pragma in ("journal_mode=WAL", "synchronous=FULL", "recursive_triggers=ON", "secure_delete=ON"):
            connection.execute(f"PRAGMA {pragma}")

    @event.listens_for(engine, "begin")
    def begin(connection: Any) -> None:
        connection.exec_driver_sql(connection.get_execution_options().get("begin", "BEGIN"))

    return engine
