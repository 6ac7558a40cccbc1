"""Signals that are owed to workflows. One is written with its events, so a crash cannot lose it."""

from collections.abc import Iterable, Sequence

from sqlmodel import Session, col, delete, select

from store.sql import upsert
from store.tables.operation import NudgeRow


def owe(session: Session, releases: Iterable[str], seq: int) -> None:
    upsert(session, NudgeRow, [{"release": release, "seq": seq} for release in releases])


def owed(session: Session) -> Sequence[NudgeRow]:
    return session.exec(select(NudgeRow).order_by(col(NudgeRow.seq))).all()


def settle(session: Session, nudge: NudgeRow) -> None:
    """One that was renewed meanwhile stays owed."""
    session.exec(delete(NudgeRow).where(col(NudgeRow.release) == nudge.release, col(NudgeRow.seq) == nudge.seq))
