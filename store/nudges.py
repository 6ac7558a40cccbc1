"""Signals that are owed to workflows. One is written with its events, so a crash cannot lose it.

An experiment's is kept like a release's, with its id in the place of the release's.
"""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime

from opentelemetry.context import Context
from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator
from sqlmodel import Session, col, delete, func, select

from store.sql import insert
from store.tables.operation import NudgeRow

# Not the global propagator, which would carry a caller's baggage into Temporal's history.
_TRACE = TraceContextTextMapPropagator()


def owe(session: Session, releases: Iterable[str], seq: int) -> None:
    """One that is already owed keeps its age and its trace."""
    carrier: dict[str, str] = {}
    _TRACE.inject(carrier)
    shared = {"seq": seq, "owed_since": datetime.now(UTC), "trace": carrier.get("traceparent")}
    if rows := [{"release": release} | shared for release in releases]:
        renew = insert(session, NudgeRow).on_conflict_do_update(index_elements=["release"], set_={"seq": seq})
        session.connection().execute(renew, rows)


def owed(session: Session) -> Sequence[NudgeRow]:
    return session.exec(select(NudgeRow).order_by(col(NudgeRow.seq))).all()


def releases(session: Session) -> Sequence[str]:
    """Those that are owed one, oldest first. It is cheap enough to ask at every change."""
    return session.exec(select(NudgeRow.release).order_by(col(NudgeRow.seq))).all()


def owed_to(session: Session, release: str) -> NudgeRow | None:
    return session.get(NudgeRow, release)


def trace_of(nudge: NudgeRow) -> Context:
    return _TRACE.extract({"traceparent": nudge.trace} if nudge.trace else {})


def settle(session: Session, nudge: NudgeRow) -> None:
    """One that was renewed meanwhile stays owed."""
    session.exec(delete(NudgeRow).where(col(NudgeRow.release) == nudge.release, col(NudgeRow.seq) == nudge.seq))


def lag(session: Session) -> float:
    """Seconds that the oldest has waited."""
    oldest = session.exec(select(func.min(NudgeRow.owed_since))).one()
    return max((datetime.now(UTC) - oldest).total_seconds(), 0) if oldest else 0
