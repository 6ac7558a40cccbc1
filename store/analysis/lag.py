"""Records how far each analysis is behind its traffic, and reads what the guard monitor needs."""

from datetime import datetime
from typing import NamedTuple

from sqlalchemy import case, literal
from sqlmodel import Session, col, select

from domain.rollout.guarding import CALLS_WANTED, ErrorCount
from domain.rollout.pins import Pin
from domain.traffic.rollups import Totals
from domain.traffic.time_buckets import MINUTE
from store.db import clock
from store.db.dialects import insert, table_of
from store.db.tables.projections import PinRow
from store.db.tables.traffic import BatchCountRow, RollupRow
from store.registry.feed import HAS_LIVE_SUBJECT
from store.traffic import ingest


class AnalysisStart(NamedTuple):
    """Read before an analysis reads its traffic, so that the analysis covers at least these batches."""

    at: datetime
    batches: int


class LivePin(NamedTuple):
    prompt: str
    pin: Pin
    traffic: BatchCountRow


def analysis_start(session: Session, subject: str) -> AnalysisStart:
    return AnalysisStart(clock.now(session), ingest.batch_counts(session, [subject]).get(subject, 0))


def record_analysis(session: Session, subject: str, start: AnalysisStart) -> None:
    began = literal(start.at, table_of(BatchCountRow).c.analysed_at.type)
    still_waiting = case((col(BatchCountRow.batches) == start.batches, None), else_=began)
    first = insert(session, BatchCountRow).values(release=subject, batches=0, analysed_at=start.at)
    changes = {"analysed_at": start.at, "unanalysed_since": still_waiting}
    session.connection().execute(first.on_conflict_do_update(index_elements=["release"], set_=changes))


def analysed_at(session: Session, subject: str) -> datetime | None:
    return session.exec(select(BatchCountRow.analysed_at).where(BatchCountRow.release == subject)).first()


def live_pins(session: Session) -> dict[str, LivePin]:
    """Returns each of prod's pins that has a canary or an experiment, by the id of that release or experiment."""
    rows = session.exec(select(PinRow.prompt, PinRow.data).where(PinRow.env == "prod", HAS_LIVE_SUBJECT))
    pins = ((prompt, Pin.model_validate_json(data)) for prompt, data in rows)
    live = {pin.subject: (prompt, pin) for prompt, pin in pins if pin.subject}
    counted = session.exec(select(BatchCountRow).where(col(BatchCountRow.release).in_(live))) if live else ()
    traffic = {row.release: row for row in counted}
    return {
        subject: LivePin(prompt, pin, traffic.get(subject) or BatchCountRow(release=subject, batches=0))
        for subject, (prompt, pin) in live.items()
    }


def recent_errors(session: Session, prompt: str, version: str) -> ErrorCount:
    """Counts a version's newest calls in prod and their errors. It reads rollups, which need no worker."""
    minutes = select(RollupRow.data, RollupRow.keys).where(
        RollupRow.prompt == prompt, RollupRow.grain == MINUTE, RollupRow.env == "prod", RollupRow.version == version
    )
    calls = errors = 0
    for packed in session.exec(minutes.order_by(col(RollupRow.start).desc()).limit(CALLS_WANTED)).all():
        counts = Totals.unpack(*packed).counts
        calls, errors = calls + counts["calls"], errors + counts["error"]
        if calls >= CALLS_WANTED:
            break
    return ErrorCount(calls, errors)
