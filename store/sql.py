"""The little SQL that is spelt differently on the two databases."""

from collections.abc import Mapping, Sequence
from typing import Any

from sqlalchemy import Table, inspect
from sqlalchemy.dialects import postgresql, sqlite
from sqlmodel import Session, SQLModel

Row = Mapping[str, Any]


def table_of(model: type[SQLModel]) -> Table:
    table: Table = inspect(model).local_table
    return table


def insert(session: Session, model: type[SQLModel]) -> postgresql.Insert | sqlite.Insert:
    """An INSERT that can take ON CONFLICT."""
    return sqlite.insert(model) if session.get_bind().dialect.name == "sqlite" else postgresql.insert(model)


def insert_missing(session: Session, model: type[SQLModel], rows: Sequence[Row]) -> None:
    if rows:
        session.connection().execute(insert(session, model).on_conflict_do_nothing(), rows)


def upsert(session: Session, model: type[SQLModel], rows: Sequence[Row]) -> None:
    if rows:
        statement, key = insert(session, model), table_of(model).primary_key.columns.keys()
        changes = {name: statement.excluded[name] for name in rows[0] if name not in key}
        session.connection().execute(statement.on_conflict_do_update(index_elements=key, set_=changes), rows)
