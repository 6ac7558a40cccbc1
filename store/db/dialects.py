"""Provides the inserts whose SQL differs between SQLite and PostgreSQL."""

from collections.abc import Mapping, Sequence
from itertools import chain
from operator import itemgetter
from typing import Any

from pydantic_core import from_json, to_json
from sqlalchemy import Connection, Table, inspect
from sqlalchemy.dialects import postgresql, sqlite
from sqlmodel import Session, SQLModel

Row = Mapping[str, Any]

_ROWS_PER_STATEMENT = 100
"""Rows in one INSERT. Bounded, because the driver keeps a prepared statement for each number of rows."""


def table_of(model: type[SQLModel]) -> Table:
    table: Table = inspect(model).local_table
    return table


def insert(session: Session, model: type[SQLModel]) -> postgresql.Insert | sqlite.Insert:
    """Returns an INSERT that supports ON CONFLICT in the session's dialect."""
    return sqlite.insert(model) if session.get_bind().dialect.name == "sqlite" else postgresql.insert(model)


def insert_missing(session: Session, model: type[SQLModel], rows: Sequence[Row]) -> None:
    if rows:
        session.connection().execute(insert(session, model).on_conflict_do_nothing(), rows)


def insert_new(session: Session, model: type[SQLModel], rows: Sequence[Row]) -> list[Row]:
    """Inserts the rows whose `id` is not yet stored, and returns them. If two rows share an id, the first is used.

    Each statement carries many rows. Both drivers' `executemany` releases the GIL for every row, and in a busy process
    each row then waits to get the GIL back.
    """
    unique = {row["id"]: row for row in reversed(rows)}
    ordered = [unique[key] for key in sorted(unique)]  # sorted, so that two batches cannot deadlock
    send = _new_in_sqlite if session.get_bind().dialect.name == "sqlite" else _new_in_postgresql
    return send(session.connection(), table_of(model), ordered) if ordered else []


def _new_in_sqlite(connection: Connection, table: Table, rows: list[Row]) -> list[Row]:
    """Finds the missing ids, then inserts their rows. SQLite has one writer, so no id can appear in between."""
    stored_ids = f"SELECT json_group_array(id) FROM {table.name} WHERE id IN (SELECT value FROM json_each(?))"
    ids = to_json([row["id"] for row in rows]).decode()
    known = set(from_json(connection.exec_driver_sql(stored_ids, (ids,)).scalar_one()))
    new, dialect = [row for row in rows if row["id"] not in known], connection.dialect
    names, values = ", ".join(f'"{name}"' for name in table.c.keys()), f"({','.join('?' * len(table.c))})"  # noqa: SIM118
    binders = {column.name: column.type.dialect_impl(dialect).bind_processor(dialect) for column in table.c}
    for start in range(0, len(new), _ROWS_PER_STATEMENT):
        batch = new[start : start + _ROWS_PER_STATEMENT]
        columns = (
            map(bind, map(itemgetter(n), batch)) if bind else map(itemgetter(n), batch) for n, bind in binders.items()
        )
        statement = f"INSERT INTO {table.name} ({names}) VALUES {','.join([values] * len(batch))}"
        connection.exec_driver_sql(statement, tuple(chain.from_iterable(zip(*columns, strict=True))))
    return new


def _new_in_postgresql(connection: Connection, table: Table, rows: list[Row]) -> list[Row]:
    statement = (
        f"WITH new AS (INSERT INTO {table.name} SELECT * FROM json_populate_recordset(NULL::{table.name}, %s::json) "
        "ON CONFLICT DO NOTHING RETURNING id) SELECT json_agg(id) FROM new"
    )
    added = set(connection.exec_driver_sql(statement, (to_json(rows).decode(),)).scalar() or ())
    return [row for row in rows if row["id"] in added]


def upsert(session: Session, model: type[SQLModel], rows: Sequence[Row]) -> None:
    if rows:
        statement, key = insert(session, model), table_of(model).primary_key.columns.keys()
        changes = {name: statement.excluded[name] for name in rows[0] if name not in key}
        if changes:
            session.connection().execute(statement.on_conflict_do_update(index_elements=key, set_=changes), rows)
        else:
            insert_missing(session, model, rows)
