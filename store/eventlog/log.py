"""Appends events to the hash-chained log, and reads them back."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

from sqlmodel import Session, col, insert, select

from domain.lifecycle.events import EVENT_TYPES, Entry, Event
from domain.lifecycle.hash_chain import GENESIS, Record
from promptramp import PromptrampError
from store.db import clock
from store.db.tables.log import EventRow

BATCH = 500


def record(row: EventRow) -> Record:
    at = row.at.astimezone(UTC).isoformat(timespec="microseconds")
    return Record(**{name: getattr(row, name) for name in Record.model_fields} | {"at": at})


def decode(row: EventRow) -> Entry:
    kind = EVENT_TYPES.get(row.type)
    if kind is None or row.schema_version > kind.schema_version:
        raise PromptrampError(
            f"Event {row.seq} is {row.type}, schema version {row.schema_version}, which this program cannot read. "
            "Upgrade promptramp."
        )
    # Stored events are never rewritten, so a class that has changed reads its older shapes in a validator.
    event = kind.model_validate_json(row.data, context={"schema_version": row.schema_version})
    return Entry(event, row.actor, row.at)


def head(session: Session) -> EventRow | None:
    return session.exec(select(EventRow).order_by(col(EventRow.seq).desc()).limit(1)).first()


def append(
    session: Session, prompt: str, expected: int, events: Sequence[Event], *, actor: str, at: datetime, key: str
) -> list[EventRow]:
    """Appends events to a prompt's stream. The caller must hold the log's lock.

    `expected` is the stream's length. If the writer's state is stale, the unique constraint on the position refuses the
    insert.
    """
    last = head(session)
    # A command that was dated before it got the lock must not precede the head. A head that is dated in the future
    # came from a wrong clock, though, and following it would postpone every soak and deadline.
    if last and at < last.at <= clock.now(session):
        at = last.at
    rows = [
        EventRow(
            seq=0,
            prompt=prompt,
            position=position,
            type=event.type,
            schema_version=event.schema_version,
            actor=actor,
            at=at,
            data=event.model_dump_json(),
            idempotency_key=key,
            hash="",
        )
        for position, event in enumerate(events, expected + 1)
    ]
    insert_after(session, last, rows)
    return rows


def insert_after(session: Session, last: EventRow | None, rows: Sequence[EventRow]) -> None:
    """Gives each row its `seq` and `hash`, continuing from the log's head `last`, and inserts the rows."""
    for row in rows:
        row.seq = last.seq + 1 if last else 1
        row.hash = record(row).link(last.hash if last else GENESIS)
        last = row
    if rows:
        session.connection().execute(insert(EventRow), [row.model_dump() for row in rows])


def appended_with(session: Session, key: str) -> Sequence[EventRow]:
    return session.exec(select(EventRow).where(EventRow.idempotency_key == key).order_by(col(EventRow.seq))).all()


def read(
    session: Session, prompt: str | None = None, after: int = 0, limit: int = BATCH, prefix: str = ""
) -> Sequence[EventRow]:
    query = select(EventRow).where(EventRow.seq > after).order_by(col(EventRow.seq)).limit(limit)
    if prefix:
        query = query.where(col(EventRow.prompt).startswith(prefix, autoescape=True))
    return session.exec(query if prompt is None else query.where(EventRow.prompt == prompt)).all()


def stream(session: Session, prompt: str, after: int = 0) -> Iterator[Sequence[EventRow]]:
    """Yields one prompt's events after a position in its stream, in batches."""
    query = select(EventRow).where(EventRow.prompt == prompt).order_by(col(EventRow.position)).limit(BATCH)
    while rows := session.exec(query.where(EventRow.position > after)).all():
        yield rows
        after = rows[-1].position


def batches(session: Session) -> Iterator[Sequence[EventRow]]:
    after = 0
    while rows := read(session, after=after):
        yield rows
        after = rows[-1].seq
