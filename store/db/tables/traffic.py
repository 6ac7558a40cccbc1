"""What apps report, and what the judge last made of it."""

from datetime import datetime

from sqlalchemy import BigInteger, Index, text
from sqlmodel import Field, SQLModel

CALL_UNKNOWN = "?"
"""In a score's `release`: it came before its call. No release can have this id."""

_MEASURES = ("error", "invalid_output", "refusal", "latency_ms", "input_tokens", "output_tokens", "cost")
_COMMENTED = text("comment IS NOT NULL")


def _of_draws(name: str, *columns: str) -> Index:
    """Traffic outside a canary does not pay for the judge's indexes."""
    drawn = text("release IS NOT NULL")
    return Index(name, "release", *columns, sqlite_where=drawn, postgresql_where=drawn)


class CallRow(SQLModel, table=True):
    __tablename__ = "calls"
    __table_args__ = (
        # A look reads this index alone, in the order in which it groups.
        _of_draws("ix_calls_draw", "step", "key_hash", *_MEASURES),
        Index("ix_calls_time", "prompt", "at"),
    )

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
    __table_args__ = (
        _of_draws("ix_scores_draw", "name"),
        # Stats read this index alone.
        Index("ix_scores_time", "prompt", "minute", "env", "version", "name", "value"),
        Index("ix_scores_comments", "prompt", "at", sqlite_where=_COMMENTED, postgresql_where=_COMMENTED),
    )

    call: str = Field(primary_key=True)
    name: str = Field(primary_key=True)
    value: float
    at: datetime
    # Copied from a call that a draw routed, so that a look need not search the calls for each score.
    release: str | None
    step: int | None
    key_hash: str | None
    # Copied from any call that came first, for stats. `minute` is the call's, as `time_buckets` counts it.
    prompt: str | None
    env: str | None
    version: str | None
    minute: int | None
    comment: str | None
    """A user's text, so it is here just where the policy turns capture on."""


class TotalsRow(SQLModel, table=True):
    """What a version's calls in one minute, hour or day add up to."""

    __tablename__ = "totals"

    prompt: str = Field(primary_key=True)
    grain: int = Field(primary_key=True)
    """Its length in minutes."""
    start: int = Field(primary_key=True)
    env: str = Field(primary_key=True)
    version: str = Field(primary_key=True)
    thinned: bool = False
    """It is a day, and retention has taken its hours and minutes."""
    data: str
    keys: bytes


class ScoreTotalsRow(SQLModel, table=True):
    """A day's scores that retention has taken. Until then a score may be replaced, so stats add it up afresh."""

    __tablename__ = "score_totals"

    prompt: str = Field(primary_key=True)
    start: int = Field(primary_key=True)
    env: str = Field(primary_key=True)
    version: str = Field(primary_key=True)
    name: str = Field(primary_key=True)
    count: int = Field(sa_type=BigInteger)
    sum: float


class TrafficMarkRow(SQLModel, table=True):
    """Rises with each batch about a release, so that its watcher looks when there is something new."""

    __tablename__ = "traffic_marks"

    release: str = Field(primary_key=True)
    batches: int = Field(sa_type=BigInteger)


class AnalysisRow(SQLModel, table=True):
    """A release's looks, thinned, for `status` and for plots. The log keeps those that changed something."""

    __tablename__ = "looks"

    release: str = Field(primary_key=True)
    at: datetime = Field(primary_key=True)
    data: str


class CaptureRow(SQLModel, table=True):
    """Users' inputs, where the policy turns capture on."""

    __tablename__ = "captures"
    __table_args__ = (Index("ix_captures_time", "prompt", "at"),)

    call: str = Field(primary_key=True)
    prompt: str
    version: str
    env: str
    key_hash: str | None
    at: datetime
    inputs: str


class ReplayRow(SQLModel, table=True):
    """One captured input's measures in a shadow run, with neither the input nor the answers."""

    __tablename__ = "replays"

    release: str = Field(primary_key=True)
    call: str = Field(primary_key=True)
    data: str
