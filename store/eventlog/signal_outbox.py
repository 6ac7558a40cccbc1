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
from store.db.tables.operation import NudgeRow

# Not the global propagator, which would carry a caller's baggage into Temporal's history.
_TRACE = TraceContextTextMapPropagator()


def owe(session: Session, subjects: Iterable[str]) -> None:
    """One that is already owed keeps its age and its trace."""
    carrier, ticket = dict[str, str](), uuid4().hex
    _TRACE.inject(carrier)
    shared = {"ticket": ticket, "owed_since": datetime.now(UTC), "trace": carrier.get("traceparent")}
    # In one order everywhere, so that two writers cannot deadlock.
    if rows := [{"subject": subject} | shared for subject in sorted(subjects)]:
        renew = insert(session, NudgeRow).on_conflict_do_update(index_elements=["subject"], set_={"ticket": ticket})
        session.connection().execute(renew, rows)


def owed(session: Session) -> Sequence[str]:
    """Their subjects, oldest first."""
    return session.exec(select(NudgeRow.subject).order_by(col(NudgeRow.owed_since))).all()


def owed_to(session: Session, subject: str) -> NudgeRow | None:
    return session.get(NudgeRow, subject)


def trace_of(nudge: NudgeRow) -> Context:
    return _TRACE.extract({"traceparent": nudge.trace} if nudge.trace else {})


def settle(session: Session, nudge: NudgeRow) -> None:
    """One that was renewed meanwhile stays owed."""
    session.exec(delete(NudgeRow).where(col(NudgeRow.subject) == nudge.subject, col(NudgeRow.ticket) == nudge.ticket))


def lag(session: Session) -> float:
    """Seconds that the oldest has waited."""
    oldest = session.exec(select(func.min(NudgeRow.owed_since))).one()
    return max((datetime.now(UTC) - oldest).total_seconds(), 0) if oldest else 0
