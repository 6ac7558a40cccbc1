"""Manages webhooks and their deliveries. Webhooks concern every prompt, so the token must have no limits."""

import secrets
from datetime import UTC, datetime
from typing import Any, Self

import structlog
from pydantic import BaseModel, Field

from adapters.webhooks import WebhookSettings, check_url, origin_of
from application.context import Context
from domain.common.value import Text, Value
from domain.webhooks.notices import (
    DEFAULT_SLACK_TYPES,
    DeliveryAttempt,
    DeliveryState,
    Format,
    Pattern,
    Subscription,
    sample_notice,
)
from store.db.tables.operation import DeliveryRow, WebhookRow
from store.webhooks import delivery_queue, subscriptions

log = structlog.get_logger()
ID_PATTERN = r"^[a-z0-9_]{1,64}$"


class NewWebhook(Value):
    url: Text = Field(max_length=2000)
    format: Format = "json"
    events: tuple[Pattern, ...] = Field((), max_length=100)
    """Types, or patterns such as `release.*`. Left out: all for `json`, and those that people act on for `slack`."""
    prefix: str = Field("", pattern=r"^[a-z0-9._/-]{0,128}$")
    """Limits the webhook to prompts whose names start with this."""


class WebhookView(Subscription):
    id: str
    origin: str
    """The URL without its path, which is often a secret."""
    created_by: str
    created_at: datetime


class ListedWebhook(WebhookView):
    pending: int
    failed: int


class CreatedWebhook(WebhookView):
    secret: str


class DeliveryView(BaseModel):
    id: str
    type: str
    prompt: str | None
    state: DeliveryState
    created_at: datetime
    next_attempt_at: datetime | None
    attempts: list[DeliveryAttempt]
    body: str

    @classmethod
    def of(cls, row: DeliveryRow) -> Self:
        next_attempt_at = row.due_at if row.state == "pending" else None
        return cls(
            **row.model_dump() | {"attempts": delivery_queue.attempts_of(row), "next_attempt_at": next_attempt_at}
        )


class Redelivery(Value):
    delivery: str | None = Field(None, pattern=ID_PATTERN)
    """Defaults to every delivery that has not arrived."""


class Queued(BaseModel):
    queued: int


async def create_webhook(context: Context, body: NewWebhook) -> CreatedWebhook:
    context.caller.require_no_limits()
    url = check_url(body.url, WebhookSettings.read().webhook_networks)
    events = body.events or (DEFAULT_SLACK_TYPES if body.format == "slack" else ("*",))
    subscription = Subscription(format=body.format, events=events, prefix=body.prefix)
    # A repeated request names the same webhook, so the receiver does not get every event twice.
    webhook = f"wh_{(context.idempotency_key or secrets.token_hex(8))[:16]}"
    actor, now = context.caller.actor, datetime.now(UTC)
    row = await context.database.write(subscriptions.create, webhook, url, subscription, actor, now)
    log.info("webhook created", webhook=row.id, actor=actor)
    return CreatedWebhook(**_public_fields(row), secret=row.secret)


async def list_webhooks(context: Context) -> list[ListedWebhook]:
    context.caller.require_no_limits()
    counts = await context.database.read(subscriptions.counts)
    return [
        ListedWebhook(
            **_public_fields(row), **{state: counts.get((row.id, state), 0) for state in ("pending", "failed")}
        )
        for row in await context.database.read(subscriptions.list_all)
    ]


async def remove_webhook(context: Context, webhook: str) -> WebhookView:
    context.caller.require_no_limits()
    row = await context.database.write(subscriptions.remove, webhook)
    log.info("webhook removed", webhook=row.id, actor=context.caller.actor)
    return WebhookView(**_public_fields(row))


async def test_webhook(context: Context, webhook: str) -> DeliveryView:
    context.caller.require_no_limits()
    notice = sample_notice(context.caller.actor, datetime.now(UTC))
    return DeliveryView.of(await context.database.write(subscriptions.send_now, webhook, notice))


async def list_deliveries(
    context: Context, webhook: str, state: DeliveryState | None = None, before: str | None = None, limit: int = 50
) -> list[DeliveryView]:
    context.caller.require_no_limits()
    rows = await context.database.read(subscriptions.deliveries, webhook, state, before, limit)
    return [DeliveryView.of(row) for row in rows]


async def redeliver(context: Context, webhook: str, body: Redelivery) -> Queued:
    context.caller.require_no_limits()
    return Queued(
        queued=await context.database.write(subscriptions.redeliver, webhook, body.delivery, datetime.now(UTC))
    )


def _public_fields(row: WebhookRow) -> dict[str, Any]:
    own = row.model_dump(include={"id", "created_by", "created_at"})
    return own | dict(subscriptions.subscription_of(row)) | {"origin": origin_of(row.url)}
