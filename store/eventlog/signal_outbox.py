"""Signals that are owed to workflows. One is written with its events, so a crash cannot lose it.

A *subject* is a release or an experiment, by its id.
"""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from uuid import uuid4

from opentelemetry.context import Context
from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator
from sqlmodel import Session, col, delete, func, select

from store.db.dialects import insert
from store.db.tables.operation import PendingSignalRow

# Not the global propagator, which would carry a caller's baggage into Temporal's history.
_TRACE = TraceContextTextMapPropagator()


def enqueue(session: Session, subjects: Iterable[str]) -> None:
    """One that is already owed keeps its age and its trace."""
    carrier, ticket = dict[str, str](), uuid4().hex
    _TRACE.inject(carrier)
    shared = {"ticket": ticket, "owed_since": datetime.now(UTC), "trace": carrier.get("traceparent")}
    # In one order everywhere, so that two writers cannot deadlock.
    if rows := [{"subject": subject} | shared for subject in sorted(subjects)]:
        renew = insert(session, PendingSignalRow).on_conflict_do_update(
            index_elements=["subject"], set_={"ticket": ticket}
        )
        session.connection().execute(renew, rows)


def pending(session: Session) -> Sequence[str]:
    """Their subjects, oldest first."""
    return session.exec(select(PendingSignalRow.subject).order_by(col(PendingSignalRow.owed_since))).all()


def pending_for(session: Session, subject: str) -> PendingSignalRow | None:
    return session.get(PendingSignalRow, subject)


def trace_of(nudge: PendingSignalRow) -> Context:
    return _TRACE.extract({"traceparent": nudge.trace} if nudge.trace else {})


def acknowledge(session: Session, nudge: PendingSignalRow) -> None:
    """One that was renewed meanwhile stays owed."""
    session.exec(
        delete(PendingSignalRow).where(
            col(PendingSignalRow.subject) == nudge.subject, col(PendingSignalRow.ticket) == nudge.ticket
        )
    )


def lag(session: Session) -> float:
    """Seconds that the oldest has waited."""
    oldest = session.exec(select(func.min(PendingSignalRow.owed_since))).one()
    return max((datetime.now(UTC) - oldest).total_seconds(), 0) if oldest else 0
