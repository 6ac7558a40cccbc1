"""Stores the signals that have yet to be sent to workflows: a transactional outbox.

A signal is written in the same transaction as its events, so a crash cannot lose the signal. A *subject* is the id of a
release or an experiment.
"""

from collections.abc import Iterable, Sequence
from uuid import uuid4

from opentelemetry.context import Context
from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator
from sqlmodel import Session, col, delete, func, select

from store.db import clock
from store.db.dialects import insert
from store.db.tables.operation import PendingSignalRow

# Not the global propagator, which would carry a caller's baggage into Temporal's history.
_TRACE = TraceContextTextMapPropagator()


def enqueue(session: Session, subjects: Iterable[str]) -> None:
    """Queues a wake-up signal for each subject. A signal that is already pending keeps its timestamp and trace."""
    carrier, ticket = dict[str, str](), uuid4().hex
    _TRACE.inject(carrier)
    shared = {"ticket": ticket, "trace": carrier.get("traceparent")}
    # Sorted, so that two writers cannot deadlock.
    if rows := [{"subject": subject} | shared for subject in sorted(subjects)]:
        renew = (
            insert(session, PendingSignalRow)
            .values(owed_since=clock.now(session))
            .on_conflict_do_update(index_elements=["subject"], set_={"ticket": ticket})
        )
        session.connection().execute(renew, rows)


def pending(session: Session) -> Sequence[str]:
    """Returns the subjects that have a pending signal, oldest first."""
    return session.exec(select(PendingSignalRow.subject).order_by(col(PendingSignalRow.owed_since))).all()


def pending_for(session: Session, subject: str) -> PendingSignalRow | None:
    return session.get(PendingSignalRow, subject)


def trace_of(signal: PendingSignalRow) -> Context:
    return _TRACE.extract({"traceparent": signal.trace} if signal.trace else {})


def acknowledge(session: Session, signal: PendingSignalRow) -> None:
    """Removes a delivered signal. A signal that was enqueued again during the delivery stays pending."""
    session.exec(
        delete(PendingSignalRow).where(
            col(PendingSignalRow.subject) == signal.subject, col(PendingSignalRow.ticket) == signal.ticket
        )
    )


def lag(session: Session) -> float:
    """Returns the seconds that the oldest pending signal has waited, or 0 if none is pending."""
    oldest = session.exec(select(func.min(PendingSignalRow.owed_since))).one()
    return max((clock.now(session) - oldest).total_seconds(), 0) if oldest else 0
