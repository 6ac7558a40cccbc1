"""Reads the database's clock, which every process shares whatever its own clock says."""

from datetime import datetime

from sqlalchemy import ColumnElement, literal_column, select
from sqlmodel import Session

from store.db.dialects import table_of
from store.db.tables.log import EventRow

_NOW = {"sqlite": "strftime('%Y-%m-%d %H:%M:%f000', 'now')", "postgresql": "clock_timestamp()"}


def expression(session: Session) -> ColumnElement[datetime]:
    return literal_column(_NOW[session.get_bind().dialect.name], table_of(EventRow).c.at.type)


def now(session: Session) -> datetime:
    return session.connection().execute(select(expression(session))).scalar_one()
