"""What running the service needs."""

from datetime import datetime

from sqlalchemy import BigInteger
from sqlmodel import Field, SQLModel


class InstallationRow(SQLModel, table=True):
    """One row. Its id keeps two installations apart in one Temporal namespace."""

    __tablename__ = "installation"

    id: str = Field(primary_key=True)


class TokenRow(SQLModel, table=True):
    __tablename__ = "tokens"

    id: str = Field(primary_key=True)
    hash: str = Field(unique=True, index=True)
    actor: str
    role: str
    prefix: str = ""
    env: str | None = None
    created_by: str
    created_at: datetime
    expires_at: datetime | None = None
    revoked_at: datetime | None = None


class NudgeRow(SQLModel, table=True):
    """A release whose workflow has yet to be told to look at the log."""

    __tablename__ = "nudges"

    release: str = Field(primary_key=True)
    seq: int = Field(sa_type=BigInteger)
