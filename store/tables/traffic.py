"""What apps report, and what the judge last made of it."""

from datetime import datetime

from sqlalchemy import BigInteger, Index
from sqlmodel import Field, SQLModel


class CallRow(SQLModel, table=True):
    __tablename__ = "calls"
    __table_args__ = (Index("ix_calls_draw", "release", "step", "key_hash"), Index("ix_calls_time", "prompt", "at"))

    id: str = Field(primary_key=True)
    prompt: str
    version: str
    env: str
    at: datetime
    key_hash: str | None
    reason: str | None
    release: str | None
    step: int | None
    conversation: str | None
    text_hash: str | None
    model: str | None
    latency_ms: float | None
    input_tokens: int | None
    output_tokens: int | None
    output_characters: int | None
    cost: float | None
    error: str | None
    invalid_output: bool | None
    refusal: bool | None


class ScoreRow(SQLModel, table=True):
    """There is no foreign key, since a score may arrive before its call."""

    __tablename__ = "scores"

    call: str = Field(primary_key=True)
    name: str = Field(primary_key=True)
    value: float
    at: datetime


class TrafficMarkRow(SQLModel, table=True):
    """Rises with each batch about a release, so that its watcher looks when there is something new."""

    __tablename__ = "traffic_marks"

    release: str = Field(primary_key=True)
    batches: int = Field(sa_type=BigInteger)


class LookRow(SQLModel, table=True):
    """A release's newest look, for `status`. The log keeps those that changed something."""

    __tablename__ = "looks"

    release: str = Field(primary_key=True)
    at: datetime
    data: str
