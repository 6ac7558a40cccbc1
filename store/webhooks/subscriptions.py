"""Manages webhooks and their delivery history. Workers send through `store.webhooks.delivery_queue`."""

import base64
import secrets
from collections.abc import Sequence
from datetime import UTC, datetime

from sqlmodel import Session, col, delete, func, select, tuple_, update

from domain.common.errors import NotFound
from domain.webhooks.notices import DeliveryState, Notice, Subscription
from store.db.dialects import insert_missing
from store.db.tables.operation import DeliveryRow, WebhookRow
from store.eventlog import log

EXPIRED_LEASE = datetime.fromtimestamp(0, UTC)
"""A `leased_until` that has expired, whatever a worker's clock says."""


def create(session: Session, webhook: str, url: str, subscription: Subscription, by: str, now: datetime) -> WebhookRow:
    """Creates a webhook that receives events from now on. If the id already exists, returns that webhook."""
    head = log.head(session)
    row = WebhookRow(
        id=webhook,
        url=url,
        secret=f"whsec_{base64.b64encode(secrets.token_bytes(32)).decode()}",
        subscription=subscription.model_dump_json(),
        created_by=by,
        created_at=now,
        cursor=head.seq if head else 0,
        leased_until=EXPIRED_LEASE,
    )
    insert_missing(session, WebhookRow, [row.model_dump()])
    return get(session, webhook)


def get(session: Session, webhook: str, lock: bool = False) -> WebhookRow:
    if (row := session.get(WebhookRow, webhook, with_for_update=lock or None)) is None:
        raise NotFound(f"There is no webhook {webhook}. `promptramp webhook list` shows their ids.")
    return row


def list_all(session: Session) -> Sequence[WebhookRow]:
    return session.exec(select(WebhookRow).order_by(col(WebhookRow.created_at))).all()


def subscription_of(webhook: WebhookRow) -> Subscription:
    return Subscription.model_validate_json(webhook.subscription)


def remove(session: Session, webhook: str) -> WebhookRow:
    session.delete(row := get(session, webhook, lock=True))
    session.exec(delete(DeliveryRow).where(col(DeliveryRow.webhook) == webhook))
    return row


def enqueue(session: Session, webhook: WebhookRow, notice: Notice, now: datetime, index: int = 0) -> DeliveryRow:
    """Queues a delivery of a notice. `index` orders the notices of one event."""
    seq = notice.data.get("seq", webhook.cursor)
    row = DeliveryRow(
        # Ids sort in the log's order. The random suffix is needed because a restored log reuses sequence numbers.
        id=f"msg_{seq:010x}{index:02x}{secrets.token_hex(6)}",
        webhook=webhook.id,
        seq=seq,
        type=notice.type,
        prompt=notice.data.get("prompt"),
        body=notice.body(subscription_of(webhook).format),
        created_at=now,
        due_at=now,
    )
    session.add(row)
    return row


def send_now(session: Session, webhook: str, notice: Notice) -> DeliveryRow:
    return enqueue(session, get(session, webhook, lock=True), notice, notice.timestamp)


def counts(session: Session) -> dict[tuple[str, str], int]:
    """Returns the number of deliveries for each webhook and state."""
    groups = DeliveryRow.webhook, DeliveryRow.state
    return {(hook, state): n for hook, state, n in session.exec(select(*groups, func.count()).group_by(*groups))}


def deliveries(
    session: Session, webhook: str, state: DeliveryState | None, before: str | None, limit: int
) -> Sequence[DeliveryRow]:
    """Returns a page of a webhook's deliveries, newest first."""
    order = col(DeliveryRow.created_at), col(DeliveryRow.id)
    query = select(DeliveryRow).where(DeliveryRow.webhook == get(session, webhook).id)
    if state is not None:
        query = query.where(DeliveryRow.state == state)
    if before is not None:
        query = query.where(tuple_(*order) < (_delivery(session, webhook, before).created_at, before))
    return session.exec(query.order_by(*(column.desc() for column in order)).limit(limit)).all()


def redeliver(session: Session, webhook: str, delivery: str | None, now: datetime) -> int:
    """Queues one delivery again, or else every delivery that has not arrived. Returns how many were queued."""
    get(session, webhook, lock=True)
    if delivery is None:
        chosen = col(DeliveryRow.state) != "delivered"
    else:
        chosen = col(DeliveryRow.id) == _delivery(session, webhook, delivery).id
    again = update(DeliveryRow).where(col(DeliveryRow.webhook) == webhook, chosen)
    return session.exec(again.values(state="pending", due_at=now, failures=0)).rowcount


def _delivery(session: Session, webhook: str, delivery: str) -> DeliveryRow:
    if (row := session.get(DeliveryRow, delivery)) is None or row.webhook != webhook:
        raise NotFound(f"{webhook} has no delivery {delivery}. `promptramp webhook deliveries {webhook}` lists them.")
    return row
