"""Defines the source of truth: the event log and the suites. Triggers refuse to change or delete these rows."""

from datetime import datetime

from sqlalchemy import BigInteger, Index, UniqueConstraint
from sqlmodel import Field, SQLModel


class EventRow(SQLModel, table=True):
    __tablename__ = "events"
    __table_args__ = (UniqueConstraint("prompt", "position", name="uq_events_position"), Index("ix_events_at", "at"))

    seq: int = Field(primary_key=True, sa_type=BigInteger, sa_column_kwargs={"autoincrement": False})
    """The event's position in the whole log, with no gaps."""
    prompt: str
    position: int = Field(sa_type=BigInteger)
    """The event's position in its prompt's stream."""
    type: str
    schema_version: int
    actor: str
    at: datetime
    data: str
    idempotency_key: str = Field(index=True)
    hash: str
    """The hash of this row and of the previous event's hash."""


class SuiteRow(SQLModel, table=True):
    __tablename__ = "suites"

    hash: str = Field(primary_key=True)
    cases: int
    checks: str


class CaseRow(SQLModel, table=True):
    __tablename__ = "suite_cases"

    suite: str = Field(primary_key=True)
    position: int = Field(primary_key=True)
    id: str
    fingerprint: str
    data: str


class CaseFileRow(SQLModel, table=True):
    __tablename__ = "case_files"

    hash: str = Field(primary_key=True)
    media_type: str
    data: bytes


class SuiteFileRow(SQLModel, table=True):
    """Says that a suite's cases name a file, which several suites can share."""

    __tablename__ = "suite_files"

    suite: str = Field(primary_key=True)
    file: str = Field(primary_key=True, index=True)
