"""Webhooks concern every prompt, so each of these needs a token without limits."""

import secrets
from datetime import UTC, datetime
from typing import Annotated, Any, Self

import structlog
from fastapi import APIRouter, Path, Query
from pydantic import BaseModel, Field

from adapters.webhooks import WebhookSettings, check_url, origin_of
from api.dependencies import AsAdmin, AsViewer
from domain.common.value import Text, Value
from domain.webhooks.notices import (
    FOR_PEOPLE,
    DeliveryAttempt,
    DeliveryState,
    Format,
    Pattern,
    Subscription,
    trial_notice,
)
from store.db.tables.operation import DeliveryRow, WebhookRow
from store.webhooks import delivery_queue, subscriptions

router = APIRouter(prefix="/v1/webhooks", tags=["webhooks"])
log = structlog.get_logger()

_ID = r"^[a-z0-9_]{1,64}$"
WebhookId = Annotated[str, Path(pattern=_ID)]


class NewWebhook(Value):
    url: Text = Field(max_length=2000)
    format: Format = "json"
    events: tuple[Pattern, ...] = Field((), max_length=100)
    """Types, or patterns such as `release.*`. Left out: all for `json`, and those that people act on for `slack`."""
    prefix: str = Field("", pattern=r"^[a-z0-9._/-]{0,128}$")
    """Limits it to prompts whose names start with this."""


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
    delivery: str | None = Field(None, pattern=_ID)
    """Left out: all that have not arrived."""


class Queued(BaseModel):
    queued: int


_ALL_UNDELIVERED = Redelivery()


@router.post("", status_code=201)
async def create_webhook(context: AsAdmin, body: NewWebhook) -> CreatedWebhook:
    """The secret that signs its deliveries is in this answer and nowhere else."""
    context.caller.require_no_limits()
    url = check_url(body.url, WebhookSettings.read().webhook_networks)
    events = body.events or (FOR_PEOPLE if body.format == "slack" else ("*",))
    subscription = Subscription(format=body.format, events=events, prefix=body.prefix)
    # A repeated request names the same webhook, so the receiver does not hear everything twice.
    webhook = f"wh_{(context.idempotency_key or secrets.token_hex(8))[:16]}"
    actor, now = context.caller.actor, datetime.now(UTC)
    row = await context.database.write(subscriptions.create, webhook, url, subscription, actor, now)
    log.info("webhook created", webhook=row.id, actor=actor)
    return CreatedWebhook(**_shown(row), secret=row.secret)


@router.get("")
async def list_webhooks(context: AsViewer) -> list[ListedWebhook]:
    context.caller.require_no_limits()
    counts = await context.database.read(subscriptions.counts)
    return [
        ListedWebhook(**_shown(row), **{state: counts.get((row.id, state), 0) for state in ("pending", "failed")})
        for row in await context.database.read(subscriptions.every)
    ]


@router.delete("/{webhook}")
async def remove_webhook(context: AsAdmin, webhook: WebhookId) -> WebhookView:
    """With its history, and whatever it was still to be sent."""
    context.caller.require_no_limits()
    row = await context.database.write(subscriptions.remove, webhook)
    log.info("webhook removed", webhook=row.id, actor=context.caller.actor)
    return WebhookView(**_shown(row))


@router.post("/{webhook}/test", status_code=202)
async def test_webhook(context: AsAdmin, webhook: WebhookId) -> DeliveryView:
    """Queues a `webhook.test`, which a worker sends as it does any other."""
    context.caller.require_no_limits()
    notice = trial_notice(context.caller.actor, datetime.now(UTC))
    return DeliveryView.of(await context.database.write(subscriptions.send_now, webhook, notice))


@router.get("/{webhook}/deliveries")
async def list_deliveries(
    context: AsViewer,
    webhook: WebhookId,
    state: DeliveryState | None = None,
    before: Annotated[str | None, Query(pattern=_ID)] = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 50,
) -> list[DeliveryView]:
    """Newest first. For the next page, send the last `id` as `before`."""
    context.caller.require_no_limits()
    rows = await context.database.read(subscriptions.deliveries, webhook, state, before, limit)
    return [DeliveryView.of(row) for row in rows]


@router.post("/{webhook}/redeliver", status_code=202)
async def redeliver(context: AsAdmin, webhook: WebhookId, body: Redelivery = _ALL_UNDELIVERED) -> Queued:
    """Sends again at once, with the same id and body and a new round of retries."""
    context.caller.require_no_limits()
    return Queued(
        queued=await context.database.write(subscriptions.redeliver, webhook, body.delivery, datetime.now(UTC))
    )


def _shown(row: WebhookRow) -> dict[str, Any]:
    own = row.model_dump(include={"id", "created_by", "created_at"})
    return own | dict(subscriptions.subscription_of(row)) | {"origin": origin_of(row.url)}
