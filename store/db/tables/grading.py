"""The tables of live grading."""

from datetime import date, datetime

from sqlalchemy import Index, text
from sqlmodel import Field, SQLModel

_RUBRIC = text("kind = 'rubric'")


class NewSampleRow(SQLModel, table=True):
    """A captured reply that has no jobs yet. Its call decides which metrics apply, and may arrive after it."""

    __tablename__ = "new_samples"

    call: str = Field(primary_key=True)
    prompt: str = Field(primary_key=True)
    env: str = Field(primary_key=True)
    queued_at: datetime
    due_at: datetime = Field(index=True)
    """When to look for its call next."""


class GradeRow(SQLModel, table=True):
    """The job of running one metric's check on one captured reply. Its result is stored as a score."""

    __tablename__ = "grades"
    __table_args__ = (
        Index("ix_grades_draw", "release", "metric", "step", "key_hash"),
        Index("ix_grades_queue", "state", "kind", "prompt", "queued_at"),
        Index("ix_grades_owner", "owner", "state"),
        # A rubric grades one reply for each key and step.
        Index(
            "ix_grades_rubric",
            *("owner", "metric", "step", "key_hash"),
            unique=True,
            sqlite_where=_RUBRIC,
            postgresql_where=_RUBRIC,
        ),
    )

    call: str = Field(primary_key=True)
    metric: str = Field(primary_key=True)
    prompt: str
    release: str | None
    """The release or experiment that routed the call."""
    step: int | None
    key_hash: str | None
    state: str
    """`graded` once it has a score, and `failed` if the check could not decide. Any other state is missing data.

    Those are `waiting`, `claimed`, `asked` once the grader may have been paid, `lost` and `dropped`.
    """
    queued_at: datetime
    owner: str | None = None
    """The release or experiment whose frozen policy has the check. Null for the prompt's current policy."""
    kind: str | None = None
    """`local`, `python` or `rubric`. Each kind has its own queue."""
    attempts: int | None = None
    claim: str | None = None
    claimed_until: datetime | None = None
    cause: str | None = None
    """Why it failed, in words that quote no sample."""


class GraderRow(SQLModel, table=True):
    """The grader of a release or an experiment, and what it has cost."""

    __tablename__ = "graders"

    owner: str = Field(primary_key=True)
    content: str
    """The model and its parameters, as they were chosen at the start."""
    calls: int
    spend: float
    problem: str | None
    """Why its latest call gave no answer, or was not made."""


class GradingDayRow(SQLModel, table=True):
    """What a prompt's graders have used on one UTC day. A call in flight counts at the most that it can cost."""

    __tablename__ = "grading_days"

    prompt: str = Field(primary_key=True)
    day: date = Field(primary_key=True)
    calls: int
    spend: float
