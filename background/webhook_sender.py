"""Delivers webhooks. Their state is in the database, so they need no Temporal and survive a loss of its data."""

from collections.abc import Sequence
from functools import partial

import structlog

from adapters import webhooks
from application.steps.context import ActivityContext
from background.keyed_tasks import KeyedTasks
from background.retry_forever import retry_forever
from store.webhooks import delivery_queue

POLL_SECONDS = 1
"""How often to check for retries that are due. A new event wakes the sender at once."""

log = structlog.get_logger()


class WebhookSender:
    """Runs one task for each webhook, so a dead receiver delays no other. Any number of senders can run at once."""

    def __init__(self, context: ActivityContext) -> None:
        self._database, self._now, self._tasks = (
            context.database,
            context.now,
            KeyedTasks(context.notifier, POLL_SECONDS),
        )
        self._networks = webhooks.WebhookSettings.read().webhook_networks

    async def run(self) -> None:
        """Runs until it is cancelled, and then finishes the attempts under way."""
        await self._tasks.run(self._due_webhooks, self._drain, grace=webhooks.TIMEOUT_SECONDS + 2)

    async def _due_webhooks(self) -> Sequence[str]:
        async def read() -> Sequence[str]:
            return await self._database.read(delivery_queue.with_work, await self._now())

        return await retry_forever(read, "cannot read the webhooks")

    async def _drain(self, webhook: str) -> None:
        while await retry_forever(partial(self._send_next, webhook), "cannot serve a webhook", webhook=webhook):
            pass

    async def _send_next(self, webhook_id: str) -> bool:
        """Sends the webhook's next due delivery. Returns False if there is none, or if the sender is stopping."""
        if self._tasks.closing or not (
            claim := await self._database.write(delivery_queue.claim, webhook_id, await self._now())
        ):
            return False
        webhook, delivery = claim
        attempt = await webhooks.send(webhook.url, webhook.secret, delivery.id, delivery.body, self._networks)
        about = {"webhook": webhook.id, "delivery": delivery.id, "type": delivery.type, "prompt": delivery.prompt}
        if attempt.succeeded:
            log.info("webhook delivered", **about)
        else:
            log.warning("webhook not delivered", **about, status=attempt.status, cause=attempt.error)
        # Retried separately from sending, so that a database restart does not cause a duplicate delivery.
        record = partial(self._database.write, delivery_queue.record, claim, attempt, await self._now())
        await retry_forever(record, "cannot record a delivery", delivery=delivery.id)
        return True
