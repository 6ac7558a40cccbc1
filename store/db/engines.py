"""Configures the connections to SQLite and to PostgreSQL."""

from typing import Any

from sqlalchemy import URL, Engine, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError

from promptramp import PromptrampError

_IDLE_CONNECTIONS = 10
# Connections to a silent server time out within half a minute. The URL's own parameters override these.
_POSTGRESQL_DEFAULTS = {
    "application_name": "promptramp",
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "25000",
}


def parse_url(url: str) -> URL:
    try:
        parsed = make_url(url)
    except (ArgumentError, ValueError):
        parsed = None
    if parsed and parsed.get_backend_name() in ("postgres", "postgresql"):
        return parsed.set(drivername="postgresql+psycopg")
    if parsed and parsed.get_backend_name() == "sqlite" and parsed.database not in (None, "", ":memory:"):
        return parsed
    raise PromptrampError("The database's URL must be postgresql://USER:PASSWORD@HOST/NAME or sqlite:///FILE.")


def postgresql_engine(url: URL, connections: int) -> Engine:
    return create_engine(
        url.set(query=_POSTGRESQL_DEFAULTS | dict(url.query)),
        pool_size=_IDLE_CONNECTIONS,
        max_overflow=connections - _IDLE_CONNECTIONS,
        pool_pre_ping=True,
        hide_parameters=True,
        connect_args={"client_encoding": "utf8"},
    )


def sqlite_engine(url: URL, connections: int) -> Engine:
    engine = create_engine(url, pool_size=connections, hide_parameters=True, connect_args={"timeout": 60})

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
