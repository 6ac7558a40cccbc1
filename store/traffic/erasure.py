"""Erases everything that is stored about a key."""

from collections.abc import Sequence
from typing import Any

from sqlmodel import Session, col, delete, select

from store.db.dialects import table_of
from store.db.tables.traffic import CallRow, CaptureRow, ReplayRow, ScoreRow
from store.traffic import ingest, rollups


def calls_of(session: Session, key_hash: str) -> list[str]:
    """Returns the ids of a key's calls and captures.

    This scans both tables, and blocks no writer. An index would slow every batch for the sake of a rare request.
    Captures are searched too, since a capture may arrive without its call, or outlast the call.
    """
    calls = select(CallRow.id).where(CallRow.key_hash == key_hash)
    captured = select(CaptureRow.call).where(CaptureRow.key_hash == key_hash)
    return sorted({*session.exec(calls), *session.exec(captured)})


def erase(session: Session, ids: Sequence[str]) -> dict[str, int]:
    """Deletes calls with their scores, captures and shadow results. Returns the counts of calls, scores and captures.

    The calls are also subtracted from the rollups, since a quiet minute's rollup may be a single key's data.
    """
    run = session.connection().execute
    calls = run(delete(CallRow).where(col(CallRow.id).in_(ids)).returning(table_of(CallRow))).mappings().all()
    about: dict[str, Any] = {"scores": ScoreRow, "captures": CaptureRow}
    erased = {kind: run(delete(table).where(table.call.in_(ids))).rowcount for kind, table in about.items()}
    run(delete(ReplayRow).where(col(ReplayRow.call).in_(ids)))
    rollups.subtract(session, calls)
    ingest.count_batch(session, (call["release"] for call in calls))
    return {"calls": len(calls)} | erased
