"""The tables of live grading."""

from datetime import datetime

from sqlalchemy import Index
from sqlmodel import Field, SQLModel


class GradeRow(SQLModel, table=True):
    """The job of running one metric's check on one captured reply. Its result is stored as a score."""

    __tablename__ = "grades"
    __table_args__ = (Index("ix_grades_draw", "release", "metric", "step", "key_hash"),)

    call: str = Field(primary_key=True)
    metric: str = Field(primary_key=True)
    prompt: str
    release: str | None
    """The release or experiment that routed the call."""
    step: int | None
    key_hash: str | None
    state: str
    """`graded` once it has a score, and `failed` if the check could not decide. Any other state is missing data."""
    queued_at: datetime
