"""Routes that manage webhooks and their deliveries."""

from typing import Annotated

from fastapi import APIRouter, Path, Query

from api.dependencies import AsAdmin, AsViewer
from application import webhooks
from application.webhooks import (
    ID_PATTERN,
    CreatedWebhook,
    DeliveryView,
    ListedWebhook,
    NewWebhook,
    Queued,
    Redelivery,
    WebhookView,
)
from domain.webhooks.notices import (
    DeliveryState,
)

router = APIRouter(prefix="/v1/webhooks", tags=["webhooks"])
WebhookId = Annotated[str, Path(pattern=ID_PATTERN)]
_ALL_UNDELIVERED = Redelivery()


@router.post("", status_code=201)
async def create_webhook(context: AsAdmin, body: NewWebhook) -> CreatedWebhook:
    """Creates a webhook. The secret that signs its deliveries is in this response and nowhere else."""
    return await webhooks.create_webhook(context, body)


@router.get("")
async def list_webhooks(context: AsViewer) -> list[ListedWebhook]:
    return await webhooks.list_webhooks(context)


@router.delete("/{webhook}")
async def remove_webhook(context: AsAdmin, webhook: WebhookId) -> WebhookView:
    """Removes a webhook, with its history and its pending deliveries."""
    return await webhooks.remove_webhook(context, webhook)


@router.post("/{webhook}/test", status_code=202)
async def test_webhook(context: AsAdmin, webhook: WebhookId) -> DeliveryView:
    """Queues a `webhook.test`, which a worker sends like any other delivery."""
    return await webhooks.test_webhook(context, webhook)


@router.get("/{webhook}/deliveries")
async def list_deliveries(
    context: AsViewer,
    webhook: WebhookId,
    state: DeliveryState | None = None,
    before: Annotated[str | None, Query(pattern=ID_PATTERN)] = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 50,
) -> list[DeliveryView]:
    """Deliveries, newest first. For the next page, send the last `id` as `before`."""
    return await webhooks.list_deliveries(context, webhook, state, before, limit)


@router.post("/{webhook}/redeliver", status_code=202)
async def redeliver(context: AsAdmin, webhook: WebhookId, body: Redelivery = _ALL_UNDELIVERED) -> Queued:
    """Sends deliveries again at once, with the same id and body and a new round of retries."""
    return await webhooks.redeliver(context, webhook, body)
