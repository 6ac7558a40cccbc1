"""Defines the tables that operate the service: installation, tokens, clients, signals, steps and webhooks."""

from datetime import datetime

from sqlalchemy import BigInteger, Index
from sqlmodel import Field, SQLModel


class InstallationRow(SQLModel, table=True):
    """The installation, as a single row. The id keeps two installations apart in one Temporal namespace."""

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


class SeenClientRow(SQLModel, table=True):
    """A kind of client that has recently asked for an environment's prompts."""

    __tablename__ = "seen_clients"

    env: str = Field(primary_key=True)
    actor: str = Field(primary_key=True)
    prefix: str = Field(primary_key=True)
    features: str = Field(primary_key=True)
    """The sorted names, with spaces between them."""
    sdk_version: str | None
    last_seen: datetime


class PendingSignalRow(SQLModel, table=True):
    """A signal that has yet to tell a release's or an experiment's workflow to read the log.

    The table's stored name is `nudges`.
    """

    __tablename__ = "nudges"

    subject: str = Field(primary_key=True)
    ticket: str
    """Changes on each enqueue, so that a delivery acknowledges only the signal that it read."""
    owed_since: datetime
    """When the signal was first enqueued."""
    trace: str | None = None
    """The W3C `traceparent` of the request, so that the workflow continues the request's trace."""


class IdleAnalysisRow(SQLModel, table=True):
    """A release or an experiment whose analysis is idle for lack of traffic. The table's stored name is `sleepers`."""

    __tablename__ = "sleepers"

    subject: str = Field(primary_key=True)
    batches: int = Field(sa_type=BigInteger)
    """The subject's `BatchCountRow.batches` at the last analysis."""


class StepAttemptsRow(SQLModel, table=True):
    """The attempts of a workflow's step since its last progress. The row is removed when the step succeeds."""

    __tablename__ = "step_attempts"

    subject: str = Field(primary_key=True)
    step: str = Field(primary_key=True)
    awaiting_progress: bool
    """An attempt has begun, and has neither made progress nor ended."""
    exceptions: int
    hangs: int
    lost_workers: int
    cause: str | None
    """The last failure."""
    gave_up: bool
    at: datetime

    @property
    def failures(self) -> int:
        return self.exceptions + self.hangs + self.lost_workers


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
    """Until this time, only the worker that holds the lease sends to the webhook."""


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
    """The time of the next attempt, or of the last attempt once the delivery has finished."""
    failures: int = 0
    """Failed attempts since the delivery was created or redelivered."""
    attempts: str = "[]"
