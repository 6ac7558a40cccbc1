"""Removes data that is past its retention period. Each step removes a bounded batch, and returns the row count."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from typing import Any, Concatenate

from sqlalchemy import Select, tuple_
from sqlmodel import Session, col, delete, or_, select, update

from domain.traffic.time_buckets import DAY, HOUR, MINUTE, floor, minute_of
from store.analysis import active, observations
from store.db.dialects import insert
from store.db.tables.grading import GradeRow, GradingDayRow, NewSampleRow
from store.db.tables.operation import DeliveryRow
from store.db.tables.traffic import (
    AnalysisRow,
    ArmTotalsRow,
    BatchCountRow,
    CallRow,
    CaptureRow,
    PendingScoreRow,
    ReplayRow,
    RollupRow,
    ScoreRollupRow,
    ScoreRow,
    StartRow,
)
from store.eventlog.projections import load_head
from store.traffic import call_locks

BATCH_SIZE = 1000
DELIVERY_HISTORY = timedelta(days=30)

Step = Callable[Concatenate[Session, ...], int]


def prompts(session: Session) -> list[str]:
    """Returns the prompts that have traffic data.

    The registry cannot list them, since an app may report on a name that was never published.
    """
    found: list[str] = []
    for name in (col(RollupRow.prompt), col(CaptureRow.prompt)):
        last: str | None = ""
        # Skips from name to name along the index, because DISTINCT would read the whole index.
        while last := session.exec(select(name).where(name > last).order_by(name).limit(1)).first():
            found.append(last)
    return sorted(set(found))


def remove_captures(session: Session, prompt: str, before: datetime, spare: int) -> int:
    """Deletes a batch of old captured inputs.

    While a release has yet to have its shadow run, the newest prod captures are kept: `spare` captures for each input
    that the run needs.
    """
    call, at, own = col(CaptureRow.call), col(CaptureRow.at), col(CaptureRow.prompt) == prompt
    old = select(call).where(own, at < before)
    for release in active.releases_of(session, prompt):
        if release.state != "canary" and release.is_open and release.has_a_shadow_run and release.shadow is None:
            newest = select(call).where(own, CaptureRow.env == "prod").order_by(at.desc(), call)
            old = old.where(call.not_in(newest.limit(spare * release.terms.policy.staging.shadow.inputs)))
    return session.connection().execute(delete(CaptureRow).where(call.in_(old.limit(BATCH_SIZE)))).rowcount


def remove_comments(session: Session, prompt: str, before: datetime) -> int:
    """Clears the comments of a batch of old scores. The scores themselves stay."""
    old = col(ScoreRow.prompt) == prompt, col(ScoreRow.at) < before, col(ScoreRow.comment).is_not(None)
    return session.connection().execute(update(ScoreRow).where(_batch_of_scores(*old)).values(comment=None)).rowcount


def remove_fine_rollups(session: Session, prompt: str, before: datetime) -> int:
    """Deletes a batch of old minute and hour rollups, and keeps the daily rollups.

    The days are first marked as thinned, so that stats stop asking for their hours and minutes.
    """
    grain, old = col(RollupRow.grain), (col(RollupRow.prompt) == prompt, col(RollupRow.start) < minute_of(before))
    days = update(RollupRow).where(*old, grain == DAY, ~col(RollupRow.thinned))
    # Marking and deleting never share a transaction: a late batch locks a minute before its day, and could deadlock.
    if marked := session.connection().execute(days.values(thinned=True)).rowcount:
        return marked
    key = grain, col(RollupRow.start), col(RollupRow.env), col(RollupRow.version)
    finer = Select[Any](*key).where(*old, grain.in_([HOUR, MINUTE])).limit(BATCH_SIZE)
    return session.connection().execute(delete(RollupRow).where(old[0], tuple_(*key).in_(finer))).rowcount


def old_calls(
    session: Session, prompt: str, since: datetime | None, before: datetime
) -> Sequence[tuple[str, datetime]]:
    """Returns the ids and times of the oldest calls that no analysis still reads.

    `since` is where the previous batch ended, so that the calls that are kept are scanned only once.
    """
    at, release = col(CallRow.at), col(CallRow.release)
    query = select(CallRow.id, at).where(CallRow.prompt == prompt, at < before)
    query = query.where(or_(release.is_(None), release.not_in(active.subject_ids(session))))
    for watched in (found for found in active.releases_of(session, prompt) if found.watch_until):
        query = query.where(observations.watched_by(watched).is_not(True))
    return session.exec((query if since is None else query.where(at >= since)).order_by(at).limit(BATCH_SIZE)).all()


def remove_calls(session: Session, prompt: str, ids: Sequence[str]) -> int:
    """Deletes calls with their scores and grading jobs, and adds those scores to the daily score rollups."""
    connection, metrics = session.connection(), load_head(session, prompt)[0].policy.metrics
    call_locks.exclusive(session, ids)
    gone = delete(CallRow).where(col(CallRow.id).in_(ids))
    origin = col(CallRow.id), col(CallRow.at), col(CallRow.env), col(CallRow.version)
    days = {call: (floor(minute_of(at), DAY), *rest) for call, at, *rest in connection.execute(gone.returning(*origin))}
    scores, values = delete(ScoreRow).where(col(ScoreRow.call).in_(days)), defaultdict(list)
    jobs = delete(GradeRow).where(col(GradeRow.call).in_(days))
    ended = connection.execute(jobs.returning(col(GradeRow.call), col(GradeRow.metric), col(GradeRow.state)))
    grades = {(call, name) for call, name, state in ended if state == "graded"}
    for call, name, value in connection.execute(
        scores.returning(col(ScoreRow.call), col(ScoreRow.name), col(ScoreRow.value))
    ):
        metric = metrics.get(name)
        if metric is None or (metric.admits(value) if metric.check is None else (call, name) in grades):
            values[prompt, *days[call], name].append(value)
    _add_score_totals(session, values)
    return len(days)


def _add_score_totals(session: Session, values: dict[Any, list[float]]) -> None:
    key = ("prompt", "start", "env", "version", "name")
    if rows := [dict(zip(key, k, strict=True), count=len(values[k]), sum=sum(values[k])) for k in sorted(values)]:
        new = insert(session, ScoreRollupRow)
        more = {name: getattr(ScoreRollupRow, name) + new.excluded[name] for name in ("count", "sum")}
        session.connection().execute(new.on_conflict_do_update(index_elements=key, set_=more), rows)


def remove_orphan_scores(session: Session, before: datetime) -> int:
    """Deletes a batch of old scores whose call never arrived."""
    key = [col(getattr(PendingScoreRow, name)) for name in ("call", "name", "prefix", "env")]
    old = Select[Any](*key).where(col(PendingScoreRow.arrived_at) < before).limit(BATCH_SIZE).correlate(None)
    return session.connection().execute(delete(PendingScoreRow).where(tuple_(*key).in_(old))).rowcount


def remove_grading_records(session: Session, before: datetime) -> None:
    """Deletes old days of the grading budget, and old samples that no worker has looked at."""
    session.connection().execute(delete(GradingDayRow).where(col(GradingDayRow.day) < before.date()))
    session.connection().execute(delete(NewSampleRow).where(col(NewSampleRow.queued_at) < before))


def remove_finished_work(session: Session, before: datetime, now: datetime) -> dict[str, int]:
    """Deletes the working data of ended releases, and old finished webhook deliveries.

    The log keeps the releases' verdicts.
    """
    tables: tuple[Any, ...] = AnalysisRow, ReplayRow, BatchCountRow, ArmTotalsRow, StartRow
    # Read before the ids in use, so that a release that starts between the two reads is not taken for ended.
    named = {release for table in tables for release in session.exec(select(table.release).distinct())}
    ended = sorted(named - active.subject_ids(session))
    finished = col(DeliveryRow.state).in_(["delivered", "failed"])
    removed = dict.fromkeys(("looks", "replays", "marks", "arm_totals", "starts"), 0)
    for start in range(0, len(ended), BATCH_SIZE):
        for kind, table in zip(removed, tables, strict=True):
            old = delete(table).where(table.release.in_(ended[start : start + BATCH_SIZE]))
            old = old if table in (ReplayRow, BatchCountRow) else old.where(table.at < before)
            removed[kind] += session.connection().execute(old).rowcount
    deliveries = delete(DeliveryRow).where(finished, col(DeliveryRow.due_at) < now - DELIVERY_HISTORY)
    return removed | {"deliveries": session.connection().execute(deliveries).rowcount}


def _batch_of_scores(*conditions: Any) -> Any:
    key = col(ScoreRow.call), col(ScoreRow.name)
    return tuple_(*key).in_(Select[Any](*key).where(*conditions).limit(BATCH_SIZE).correlate(None))
