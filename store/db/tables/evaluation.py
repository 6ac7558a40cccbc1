"""Defines the tables for the gate's case results and for cached model replies."""

from sqlmodel import Field, SQLModel


class CaseResultRow(SQLModel, table=True):
    __tablename__ = "case_results"

    release: str = Field(primary_key=True)
    """The id of the release, or of anything else that went through the gate."""
    case: str = Field(primary_key=True)
    outcome: str
    data: str
    position: int
    change: str | None = None


class CachedReplyRow(SQLModel, table=True):
    __tablename__ = "cached_replies"

    key: str = Field(primary_key=True)
    at: float = Field(index=True)
    """Seconds since the epoch."""
    answer: str
