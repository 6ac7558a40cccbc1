"""Stores both versions' answers from a shadow run, for as long as the captured input that they answer."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import Select, tuple_
from sqlmodel import Session, col, delete, select

from domain.rollout.shadow import Replay
from store.db.dialects import insert_missing
from store.db.tables.traffic import CaptureRow, ShadowAnswerRow
from store.eventlog.projections import load_head
from store.retention import BATCH_SIZE


def save(session: Session, prompt: str, release: str, replays: Sequence[Replay]) -> None:
    """Stores the answers, unless the policy has stopped capturing outputs or the input has been erased meanwhile."""
    if not load_head(session, prompt)[0].policy.capture.outputs:
        return
    by_call = {replay.call: replay for replay in replays}
    captured = select(CaptureRow.call, CaptureRow.at).where(
        col(CaptureRow.call).in_(by_call), CaptureRow.prompt == prompt, CaptureRow.env == "prod"
    )
    # The row lock prevents an answer from being stored after a concurrent erasure of its input.
    rows = [
        {
            "release": release,
            "call": call,
            "at": at,
            "rank": by_call[call].rank,
            "data": by_call[call].model_dump_json(),
        }
        for call, at in session.exec(captured.with_for_update(read=True, key_share=True))
    ]
    insert_missing(session, ShadowAnswerRow, rows)


def load(session: Session, release: str, limit: int) -> list[Replay]:
    """Returns the replays with their answers, those on which the candidate did worse first."""
    query = select(ShadowAnswerRow.data).where(ShadowAnswerRow.release == release)
    ordered = query.order_by(col(ShadowAnswerRow.rank), col(ShadowAnswerRow.call)).limit(limit)
    return [Replay.model_validate_json(data) for data in session.exec(ordered)]


def remove_old(session: Session, before: datetime) -> int:
    key = col(ShadowAnswerRow.release), col(ShadowAnswerRow.call)
    old = Select[Any](*key).where(col(ShadowAnswerRow.at) < before).limit(BATCH_SIZE).correlate(None)
    return session.connection().execute(delete(ShadowAnswerRow).where(tuple_(*key).in_(old))).rowcount
