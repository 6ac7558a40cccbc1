"""Turns the log's events into webhook deliveries, and hands each delivery to one worker.

A webhook has a cursor in the log, which moves in the transaction that creates its deliveries, so no event is skipped or
queued twice. A worker sends under a lease on the webhook, and if the worker dies the lease expires.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from pydantic import TypeAdapter
from sqlmodel import Session, col, exists, func, or_, select

from domain.lifecycle.events import ReviewOpened
from domain.webhooks.notices import DeliveryAttempt, Notice, notices
from store.db.tables.log import EventRow
from store.db.tables.operation import DeliveryRow, WebhookRow
from store.db.tables.projections import PinChangeRow
from store.eventlog import log
from store.registry import catalog
from store.webhooks import subscriptions

LEASE = timedelta(seconds=30)
ATTEMPTS_KEPT = 30
_EVENTS_PER_BATCH = 100

_ATTEMPTS = TypeAdapter(list[DeliveryAttempt])


class DeliveryClaim(NamedTuple):
    webhook: WebhookRow
    delivery: DeliveryRow


def attempts_of(delivery: DeliveryRow) -> list[DeliveryAttempt]:
    return _ATTEMPTS.validate_json(delivery.attempts)


def with_work(session: Session, now: datetime) -> Sequence[str]:
    """Returns the ids of the webhooks that are behind the log or have a delivery due, and are not leased."""
    behind = col(WebhookRow.cursor) < select(func.max(EventRow.seq)).scalar_subquery()
    due = exists().where(col(DeliveryRow.webhook) == WebhookRow.id, *_due(now))
    return session.exec(select(WebhookRow.id).where(WebhookRow.leased_until <= now, or_(behind, due))).all()


def claim(session: Session, webhook_id: str, now: datetime) -> DeliveryClaim | None:
    """Leases a webhook, and returns its next due delivery.

    No other worker sends to the webhook until the attempt is recorded or the lease expires.
    """
    webhook = session.get(WebhookRow, webhook_id, with_for_update=True)
    if webhook is None or webhook.leased_until > now:
        return None
    _enqueue_new_events(session, webhook, now)
    waiting = select(DeliveryRow).where(DeliveryRow.webhook == webhook_id, *_due(now))
    delivery = session.exec(waiting.order_by(col(DeliveryRow.due_at), col(DeliveryRow.id)).limit(1)).first()
    if delivery is None:
        return None
    webhook.leased_until = now + LEASE
    return DeliveryClaim(webhook, delivery)


def record(session: Session, claimed: DeliveryClaim, attempt: DeliveryAttempt, now: datetime) -> None:
    webhook = session.get(WebhookRow, claimed.webhook.id, with_for_update=True)
    if webhook is None or (delivery := session.get(DeliveryRow, claimed.delivery.id)) is None:
        return
    if webhook.leased_until == claimed.webhook.leased_until:
        webhook.leased_until = subscriptions.EXPIRED_LEASE
    elif not attempt.succeeded:
        return  # Another worker has taken over the lease, and its result supersedes this failure.
    delivery.attempts = _ATTEMPTS.dump_json([*attempts_of(delivery), attempt][-ATTEMPTS_KEPT:]).decode()
    wait = attempt.retry_in(delivery.failures)
    delivery.state = "delivered" if attempt.succeeded else "failed" if wait is None else "pending"
    delivery.due_at, delivery.failures = now + (wait or timedelta()), delivery.failures + (not attempt.succeeded)


def _due(now: datetime) -> tuple[Any, ...]:
    return DeliveryRow.state == "pending", DeliveryRow.due_at <= now


def _enqueue_new_events(session: Session, webhook: WebhookRow, now: datetime) -> None:
    if not (rows := log.read(session, after=webhook.cursor, limit=_EVENTS_PER_BATCH)):
        return
    subscription = subscriptions.subscription_of(webhook)
    pins = _pins_changed_by(session, rows)
    for row in rows:
        if row.prompt.startswith(subscription.prefix):
            for index, notice in enumerate(_notices(session, row, pins[row.seq])):
                if subscription.wants(notice):
                    subscriptions.enqueue(session, webhook, notice, now, index)
    webhook.cursor = rows[-1].seq


def _notices(session: Session, row: EventRow, pins: list[dict[str, Any]]) -> Iterator[Notice]:
    entry = log.decode(row)
    opened = catalog.release(session, entry.event.release) if isinstance(entry.event, ReviewOpened) else None
    return notices(row.seq, row.prompt, entry, opened.release.terms if opened else None, pins)


def _pins_changed_by(session: Session, rows: Sequence[EventRow]) -> dict[int, list[dict[str, Any]]]:
    query = select(PinChangeRow).where(
        col(PinChangeRow.prompt).in_({row.prompt for row in rows}),
        col(PinChangeRow.seq).between(rows[0].seq, rows[-1].seq),
    )
    changes = defaultdict(list)
    for pin in session.exec(query.order_by(col(PinChangeRow.env))):
        changes[pin.seq].append(
            {"env": pin.env, "stable": pin.version, "candidate": pin.candidate, "weight": pin.weight}
        )
    return changes
