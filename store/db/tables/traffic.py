"""Defines the tables for the traffic that apps report, its rollups, and its analyses."""

from datetime import datetime

from sqlalchemy import BigInteger, Index, text
from sqlmodel import Field, SQLModel

_MEASURES = (
    "error",
    "invalid_output",
    "refusal",
    "latency_ms",
    "input_tokens",
    "output_tokens",
    "cost",
    "cancelled",
    "first_token_ms",
)
_COMMENTED = text("comment IS NOT NULL")
_WATCHABLE = text("began_by IS NOT NULL")


def _routed_index(name: str, *columns: str) -> Index:
    """Returns a partial index over the rows that a canary or an experiment routed.

    Other traffic does not pay for the analysis's indexes.
    """
    routed = text("release IS NOT NULL")
    return Index(name, "release", *columns, sqlite_where=routed, postgresql_where=routed)


class CallRow(SQLModel, table=True):
    __tablename__ = "calls"
    __table_args__ = (
        # A covering index for the analysis, in the order of its GROUP BY.
        _routed_index("ix_calls_draw", "step", "key_hash", *_MEASURES),
        Index("ix_calls_time", "prompt", "at"),
        Index("ix_calls_watch", "prompt", "began_by", sqlite_where=_WATCHABLE, postgresql_where=_WATCHABLE),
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
    began_by: datetime | None = None
    """The latest that the call can have begun, by the database's clock, whereas `at` is by the app's.

    It is the batch's arrival, less the call's age beside the batch's newest call. Null for most of 0.1.0's calls.
    """
    cancelled: bool | None = None
    first_token_ms: float | None = None
    cache_read_tokens: int | None = None
    cache_write_tokens: int | None = None
    invalid_reason: str | None = None
    unreadable: str | None = None
    model_answered: bool | None = None
    """Null for 0.1.0's calls, and for no others."""


class StartRow(SQLModel, table=True):
    """A report of started calls that has been counted in `arm_totals`, so that a repeat is not."""

    __tablename__ = "starts"

    id: str = Field(primary_key=True)
    release: str = Field(index=True)
    at: datetime


class ArmTotalsRow(SQLModel, table=True):
    """The counts of the calls that a canary or an experiment routed to one version in one step."""

    __tablename__ = "arm_totals"

    release: str = Field(primary_key=True)
    version: str = Field(primary_key=True)
    step: int = Field(primary_key=True)
    started: int = Field(sa_type=BigInteger)
    reported: int = Field(sa_type=BigInteger)
    breakdowns: str
    at: datetime
    """When the row last changed."""


class ScoreRow(SQLModel, table=True):
    """A score for a stored call."""

    __tablename__ = "scores"
    __table_args__ = (
        _routed_index("ix_scores_draw", "name"),
        # A covering index for stats.
        Index("ix_scores_time", "prompt", "minute", "env", "version", "name", "value"),
        Index("ix_scores_comments", "prompt", "at", sqlite_where=_COMMENTED, postgresql_where=_COMMENTED),
    )

    call: str = Field(primary_key=True)
    name: str = Field(primary_key=True)
    value: float
    at: datetime
    # Copied from a call that a canary or an experiment routed, so that the analysis need not look up each score's call.
    release: str | None
    step: int | None
    key_hash: str | None
    # Copied for stats. `minute` is the call's, as `time_buckets` counts it.
    prompt: str | None
    env: str | None
    version: str | None
    minute: int | None
    comment: str | None
    """A user's text, so it is stored only where the policy turns capture on."""


class PendingScoreRow(SQLModel, table=True):
    """A score whose call has not arrived. It counts nowhere until the call does."""

    __tablename__ = "pending_scores"
    __table_args__ = (Index("ix_pending_scores_limits", "prefix", "env", "arrived_at"),)

    call: str = Field(primary_key=True)
    name: str = Field(primary_key=True)
    # The limits of the token that sent the score, or "". They are in the key, so that a token which turns out not to
    # cover the call has not replaced another token's score.
    prefix: str = Field(primary_key=True)
    env: str = Field(primary_key=True)
    value: float
    at: datetime
    arrived_at: datetime


class ScoreNameRow(SQLModel, table=True):
    """A name that a prompt's scores use."""

    __tablename__ = "score_names"

    prompt: str = Field(primary_key=True)
    name: str = Field(primary_key=True)


class RollupRow(SQLModel, table=True):
    """The rollup of a version's calls in one minute, hour or day. The table's stored name is `totals`."""

    __tablename__ = "totals"

    prompt: str = Field(primary_key=True)
    grain: int = Field(primary_key=True)
    """The length of the time bucket, in minutes."""
    start: int = Field(primary_key=True)
    env: str = Field(primary_key=True)
    version: str = Field(primary_key=True)
    thinned: bool = False
    """Whether this is a daily rollup whose hour and minute rollups retention removes."""
    data: str
    keys: bytes


class ScoreRollupRow(SQLModel, table=True):
    """The daily rollup of the scores that retention has deleted. The table's stored name is `score_totals`.

    Until a score is deleted it may be replaced, so stats sum the stored scores on each request.
    """

    __tablename__ = "score_totals"

    prompt: str = Field(primary_key=True)
    start: int = Field(primary_key=True)
    env: str = Field(primary_key=True)
    version: str = Field(primary_key=True)
    name: str = Field(primary_key=True)
    count: int = Field(sa_type=BigInteger)
    sum: float


class BatchCountRow(SQLModel, table=True):
    """Counts the batches of traffic for a release or an experiment, so that its analysis runs only on new data."""

    __tablename__ = "traffic_marks"

    release: str = Field(primary_key=True)
    batches: int = Field(sa_type=BigInteger)
    unanalysed_since: datetime | None = None
    """When the oldest batch that no analysis has read arrived. Both times are by the database's clock."""
    analysed_at: datetime | None = None


class AnalysisRow(SQLModel, table=True):
    """One of a bounded sample of a release's analyses, for `status` and for plots. The table's stored name is `looks`.

    The log keeps the analyses that changed the release.
    """

    __tablename__ = "looks"

    release: str = Field(primary_key=True)
    at: datetime = Field(primary_key=True)
    data: str


class CaptureRow(SQLModel, table=True):
    """A user's inputs to one call, stored only where the policy turns capture on."""

    __tablename__ = "captures"
    __table_args__ = (Index("ix_captures_time", "prompt", "at"),)

    call: str = Field(primary_key=True)
    # The prompt and the environment are in the key, so that a token cannot displace a capture beyond its limits.
    prompt: str = Field(primary_key=True)
    version: str
    env: str = Field(primary_key=True)
    key_hash: str | None
    at: datetime
    inputs: str
    outputs: str | None = None
    """The model's reply, only where the policy also turns `capture.outputs` on."""


class ReplayRow(SQLModel, table=True):
    """A shadow run's measurements for one captured input. Neither the input nor the answers are stored here."""

    __tablename__ = "replays"

    release: str = Field(primary_key=True)
    call: str = Field(primary_key=True)
    data: str


class ShadowAnswerRow(SQLModel, table=True):
    """A shadow run's answers to one captured input, stored only where the policy turns `capture.outputs` on."""

    __tablename__ = "shadow_answers"

    release: str = Field(primary_key=True)
    call: str = Field(primary_key=True, index=True)
    at: datetime = Field(index=True)
    """The capture's time, so that the answers are removed with it."""
    rank: int
    data: str
