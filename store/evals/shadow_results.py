"""Stores a shadow run's measurements as they arrive, so that another worker does not pay for them again."""

from collections.abc import Sequence

from sqlmodel import Session, func, select

from domain.rollout.shadow import Replay
from store.db.dialects import insert_missing
from store.db.tables.traffic import ReplayRow


def save(session: Session, release: str, replays: Sequence[Replay]) -> None:
    rows = [{"release": release, "call": r.call, "data": r.without_answers().model_dump_json()} for r in replays]
    insert_missing(session, ReplayRow, rows)


def load(session: Session, release: str) -> list[Replay]:
    query = select(ReplayRow.data).where(ReplayRow.release == release)
    return [Replay.model_validate_json(data) for data in session.exec(query)]


def count(session: Session, release: str) -> int:
    return session.exec(select(func.count()).where(ReplayRow.release == release)).one()
