"""Holds projections in a temporary database, so that long work on them needs no lock on the real database."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from sqlalchemy import Column, StaticPool, Table, create_engine, select
from sqlmodel import Session, SQLModel

from store.db.dialects import Row, table_of, upsert
from store.db.locks import give_way
from store.db.tables.projections import PROJECTIONS

T = TypeVar("T")
ProjectionRows = dict[type[SQLModel], list[Row]]

BATCH = 250


@contextmanager
def scratch_database(*other_tables: type[SQLModel]) -> Iterator[Session]:
    """Yields a session on empty projections. SQLite keeps them in a temporary file once they outgrow its cache."""
    engine = create_engine("sqlite://", creator=lambda: sqlite3.connect(""), poolclass=StaticPool, hide_parameters=True)
    try:
        with Session(engine) as scratch:
            for model in (*PROJECTIONS, *other_tables):
                table_of(model).create(scratch.connection())
            yield scratch
    finally:
        engine.dispose()


def prompt_column(table: Table) -> Column[str]:
    return table.c.prompt if "prompt" in table.c else table.c.name


def rows_of(session: Session, prompts: Sequence[str]) -> ProjectionRows:
    """Returns all the projections' rows for the prompts."""
    found: ProjectionRows = {model: [] for model in PROJECTIONS}
    for model, rows in found.items():
        table = table_of(model)
        for names in batches(prompts):
            query = select(table).where(prompt_column(table).in_(names)).order_by(*table.primary_key)
            rows.extend(map(dict, session.connection().execute(query).mappings()))
    return found


def save_rows(session: Session, rows: ProjectionRows) -> None:
    for model, of_model in rows.items():
        for batch in batches(of_model):
            give_way(session)
            upsert(session, model, batch)


def batches(items: Sequence[T]) -> Iterator[Sequence[T]]:
    return (items[start : start + BATCH] for start in range(0, len(items), BATCH))
