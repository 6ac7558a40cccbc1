"""Defines the projections: the state that `evolve` derives from the log.

`data` holds the domain value, and the other columns are for queries.
"""

from datetime import datetime

from sqlalchemy import JSON, BigInteger, Index, String
from sqlmodel import Field, SQLModel

_BYTE_ORDERED = String().with_variant(String(collation="C"), "postgresql")


class PromptRow(SQLModel, table=True):
    __tablename__ = "prompts"

    name: str = Field(primary_key=True, sa_type=_BYTE_ORDERED)
    position: int = Field(sa_type=BigInteger)
    data: str


class VersionRow(SQLModel, table=True):
    __tablename__ = "versions"
    __table_args__ = (Index("ix_versions_order", "prompt", "sort_key"),)

    prompt: str = Field(primary_key=True, sa_type=_BYTE_ORDERED)
    number: str = Field(primary_key=True, sa_type=_BYTE_ORDERED)
    sort_key: str = Field(sa_type=_BYTE_ORDERED)
    serial: int
    prerelease: bool
    deprecated: bool
    ever_served_in: str
    """The names of the environments, with spaces between them."""
    about: str
    """Stored separately from `data`, so that listing prompts reads no content."""
    data: str


class LayerRow(SQLModel, table=True):
    """Records that a version (`prompt`, `number`) includes another version (`layer`, `layer_number`)."""

    __tablename__ = "layers"

    layer: str = Field(primary_key=True, sa_type=_BYTE_ORDERED)
    layer_number: str = Field(primary_key=True, sa_type=_BYTE_ORDERED)
    prompt: str = Field(primary_key=True, sa_type=_BYTE_ORDERED)
    number: str = Field(primary_key=True, sa_type=_BYTE_ORDERED)


class ReleaseRow(SQLModel, table=True):
    __tablename__ = "releases"
    __table_args__ = (
        Index("ix_releases_order", "prompt", "started_seq"),
        Index("ix_releases_version", "prompt", "version", "started_seq"),
    )

    id: str = Field(primary_key=True, sa_type=_BYTE_ORDERED)
    prompt: str
    started_seq: int = Field(sa_type=BigInteger)
    state: str = Field(index=True)
    version: str
    data: str


class ExperimentRow(SQLModel, table=True):
    __tablename__ = "experiments"
    __table_args__ = (Index("ix_experiments_order", "prompt", "started_seq"),)

    id: str = Field(primary_key=True, sa_type=_BYTE_ORDERED)
    prompt: str
    started_seq: int = Field(sa_type=BigInteger)
    state: str
    needs_a_workflow: bool = Field(index=True)
    data: str


class PinRow(SQLModel, table=True):
    __tablename__ = "pins"
    __table_args__ = (Index("ix_pins_changed", "env", "seq"),)

    prompt: str = Field(primary_key=True, sa_type=_BYTE_ORDERED)
    env: str = Field(primary_key=True, sa_type=_BYTE_ORDERED)
    seq: int = Field(sa_type=BigInteger)
    """The event that last changed the pin."""
    data: str


class PinChangeRow(SQLModel, table=True):
    __tablename__ = "pin_changes"

    prompt: str = Field(primary_key=True, sa_type=_BYTE_ORDERED)
    env: str = Field(primary_key=True, sa_type=_BYTE_ORDERED)
    seq: int = Field(primary_key=True, sa_type=BigInteger)
    at: datetime
    version: str | None
    candidate: str | None
    weight: float
    variants: dict[str, float] = Field(sa_type=JSON)
    """The weight of each variant of an experiment."""


PROJECTIONS: tuple[type[SQLModel], ...] = (
    PromptRow,
    VersionRow,
    LayerRow,
    ReleaseRow,
    ExperimentRow,
    PinRow,
    PinChangeRow,
)
