"""Erases everything that is stored about a key."""

from collections.abc import Sequence

from sqlmodel import Session, and_, col, delete, exists, or_, select

from store.db.dialects import table_of
from store.db.tables.grading import GradeRow, NewSampleRow
from store.db.tables.traffic import CallRow, CaptureRow, ReplayRow, ScoreRow, ShadowAnswerRow
from store.traffic import arm_totals, call_locks, ingest, pending_scores, rollups
from store.traffic.captures import OF_THE_CALL

_STILL_CAPTURED = and_(
    col(CaptureRow.call) == NewSampleRow.call,
    col(CaptureRow.prompt) == NewSampleRow.prompt,
    col(CaptureRow.env) == NewSampleRow.env,
)


def calls_of(session: Session, key_hash: str) -> list[str]:
    """Returns the ids of a key's calls and captures.

    This scans both tables, and blocks no writer. An index would slow every batch for the sake of a rare request.
    Captures are searched too, since a capture may arrive without its call, or outlast the call.
    """
    calls = select(CallRow.id).where(CallRow.key_hash == key_hash)
    captured = select(CaptureRow.call).where(CaptureRow.key_hash == key_hash)
    return sorted({*session.exec(calls), *session.exec(captured)})


def erase(session: Session, key_hash: str, ids: Sequence[str]) -> dict[str, int]:
    """Deletes calls with all that is stored about them. Returns the counts of calls, scores and captures.

    The calls are also subtracted from the rollups, since a quiet minute's rollup may be a single key's data.
    """
    run = session.connection().execute
    call_locks.exclusive(session, ids)
    # An id that only a capture names may belong to another key's call, in another prompt.
    captured = exists().where(OF_THE_CALL, col(CaptureRow.key_hash) == key_hash)
    own = col(CallRow.id).in_(ids), or_(CallRow.key_hash == key_hash, captured)
    calls = run(delete(CallRow).where(*own).returning(table_of(CallRow))).mappings().all()
    gone, capture = [call["id"] for call in calls], col(CaptureRow.call)
    captures = delete(CaptureRow).where(capture.in_(ids), or_(CaptureRow.key_hash == key_hash, capture.in_(gone)))
    scores = run(delete(ScoreRow).where(col(ScoreRow.call).in_(gone))).rowcount + len(pending_scores.take(session, ids))
    erased = {"scores": scores, "captures": run(captures).rowcount}
    run(delete(GradeRow).where(col(GradeRow.call).in_(gone)))
    run(delete(NewSampleRow).where(col(NewSampleRow.call).in_(ids), ~exists().where(_STILL_CAPTURED)))
    run(delete(ReplayRow).where(col(ReplayRow.call).in_(ids)))
    run(delete(ShadowAnswerRow).where(col(ShadowAnswerRow.call).in_(ids)))
    rollups.subtract(session, calls)
    arm_totals.subtract(session, calls)
    ingest.count_batch(session, (call["release"] for call in calls))
    return {"calls": len(calls)} | erased
