"""Canaries and experiments whose judge sleeps for lack of traffic, and whose next batch must wake it."""

from collections.abc import Sequence

from sqlmodel import Session, col, delete, select

from store.db.dialects import upsert
from store.db.tables.operation import SleeperRow
from store.db.tables.traffic import TrafficMarkRow
from store.eventlog import signal_outbox


def add(session: Session, subject: str, batches: int) -> None:
    """`batches` was read before the last look, so one that has come since then wakes it at once."""
    upsert(session, SleeperRow, [{"subject": subject, "batches": batches}])


def remove(session: Session, subjects: Sequence[str]) -> None:
    session.exec(delete(SleeperRow).where(col(SleeperRow.subject).in_(subjects)))


def with_new_traffic(session: Session) -> Sequence[str]:
    moved = TrafficMarkRow.release == SleeperRow.subject, TrafficMarkRow.batches != SleeperRow.batches
    return session.exec(select(SleeperRow.subject).where(*moved)).all()


def wake(session: Session, subjects: Sequence[str]) -> None:
    remove(session, subjects)
    signal_outbox.owe(session, subjects)
