"""What running the service needs."""

from datetime import datetime

from sqlalchemy import BigInteger, Index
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


class PendingSignalRow(SQLModel, table=True):
    """A release or an experiment whose workflow has yet to be told to look at the log."""

    __tablename__ = "nudges"

    subject: str = Field(primary_key=True)
    ticket: str
    """New each time that it is owed, so that a delivery settles just what it has read."""
    owed_since: datetime
    trace: str | None = None
    """The W3C `traceparent` of the request, so that the workflow carries its trace on."""


class IdleAnalysisRow(SQLModel, table=True):
    """A release or an experiment whose judge is asleep."""

    __tablename__ = "sleepers"

    subject: str = Field(primary_key=True)
    batches: int = Field(sa_type=BigInteger)
    """Its traffic mark at the last look."""


class WebhookRow(SQLModel, table=True):
    __tablename__ = "webhooks"

    id: str = Field(primary_key=True)
    url: str
    secret: str
    subscription: str
    created_by: str
    created_at: datetime
    cursor: int = Field(sa_type=BigInteger)
    """The last event that has been turned into deliveries."""
    leased_until: datetime
    """Until then one worker is sending to it, and the others keep away."""


class DeliveryRow(SQLModel, table=True):
    __tablename__ = "webhook_deliveries"
    __table_args__ = (
        Index("ix_webhook_deliveries_due", "webhook", "state", "due_at"),
        Index("ix_webhook_deliveries_order", "webhook", "created_at"),
    )

    id: str = Field(primary_key=True)
    webhook: str
    seq: int = Field(sa_type=BigInteger)
    type: str
    prompt: str | None
    body: str
    created_at: datetime
    state: str = "pending"
    due_at: datetime
    """When it is next tried, or was last."""
    failures: int = 0
    """Since it was created or redelivered."""
    attempts: str = "[]"
