"""Canaries and experiments whose judge sleeps for lack of traffic, and whose next batch must wake it."""

from collections.abc import Sequence

from sqlmodel import Session, col, delete, select

from store.db.dialects import upsert
from store.db.tables.operation import IdleAnalysisRow
from store.db.tables.traffic import TrafficMarkRow
from store.eventlog import signal_outbox


def add(session: Session, subject: str, batches: int) -> None:
    """`batches` was read before the last look, so one that has come since then wakes it at once."""
    upsert(session, IdleAnalysisRow, [{"subject": subject, "batches": batches}])


def remove(session: Session, subjects: Sequence[str]) -> None:
    session.exec(delete(IdleAnalysisRow).where(col(IdleAnalysisRow.subject).in_(subjects)))


def with_new_traffic(session: Session) -> Sequence[str]:
    moved = TrafficMarkRow.release == IdleAnalysisRow.subject, TrafficMarkRow.batches != IdleAnalysisRow.batches
    return session.exec(select(IdleAnalysisRow.subject).where(*moved)).all()


def wake(session: Session, subjects: Sequence[str]) -> None:
    remove(session, subjects)
    signal_outbox.enqueue(session, subjects)
