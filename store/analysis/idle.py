"""Tracks the canaries and experiments whose analysis is idle for lack of traffic, so that new traffic resumes it."""

from collections.abc import Sequence

from sqlmodel import Session, col, delete, select

from store.db.dialects import upsert
from store.db.tables.operation import IdleAnalysisRow
from store.db.tables.traffic import BatchCountRow
from store.eventlog import signal_outbox


def add(session: Session, subject: str, batches: int) -> None:
    """Records that a subject's analysis is idle.

    `batches` must have been read before the last analysis, so that a batch that has arrived since then wakes the
    workflow at once.
    """
    upsert(session, IdleAnalysisRow, [{"subject": subject, "batches": batches}])


def remove(session: Session, subjects: Sequence[str]) -> None:
    session.exec(delete(IdleAnalysisRow).where(col(IdleAnalysisRow.subject).in_(subjects)))


def with_new_traffic(session: Session) -> Sequence[str]:
    changed = BatchCountRow.release == IdleAnalysisRow.subject, BatchCountRow.batches != IdleAnalysisRow.batches
    return session.exec(select(IdleAnalysisRow.subject).where(*changed)).all()


def wake(session: Session, subjects: Sequence[str]) -> None:
    remove(session, subjects)
    signal_outbox.enqueue(session, subjects)
