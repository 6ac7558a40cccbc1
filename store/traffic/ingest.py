"""Stores batches of calls and scores. Ingest is idempotent, so a batch can be repeated."""

from collections.abc import Collection, Iterable, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

from sqlalchemy import func
from sqlmodel import Session, col, select

from domain.traffic.reports import CallReport, ReceivedScore, ScoreReport, StartReport, TokenLimits
from store.db import clock
from store.db.dialects import Row, insert, insert_new
from store.db.tables.projections import ExperimentRow, ReleaseRow
from store.db.tables.traffic import BatchCountRow, CallRow
from store.traffic import arm_totals, call_locks, pending_scores, rollups, scores

_MAX_CLOCK_SKEW = timedelta(days=1)
_NO_LIMITS = TokenLimits()


def add_calls(session: Session, calls: Sequence[CallReport], starts: Sequence[StartReport] = ()) -> dict[int, str]:
    """Stores calls with their rollups and the scores that waited for them, and counts the starts.

    Returns each refusal's reason, by index. The starts' indexes follow the calls'.
    """
    now = pending_scores.lock(session, shared=True)
    refused = _misattributed(session, [*calls, *starts])
    kept = {index: call for index, call in enumerate(calls) if index not in refused}
    times = [_start_time(call, now) for call in kept.values()]
    # The newest call began before now, so the app's clock is behind by this much at most.
    behind = max(now - max(times, default=now), timedelta(0))
    rows = [
        _measured(call) | {"at": at, "began_by": min(at + behind, now)}
        for call, at in zip(kept.values(), times, strict=True)
    ]
    new = {row["id"]: row for row in insert_new(session, CallRow, rows)}
    if len(new) < len(kept):
        refused |= _with_taken_ids(session, kept)
    rollups.add(session, new.values())
    kept_starts = [start for index, start in enumerate(starts, len(calls)) if index not in refused]
    arm_totals.add(session, new.values(), kept_starts)
    scores.place(session, dict(enumerate(pending_scores.take(session, new))), new)
    count_batch(session, (call.release for index, call in kept.items() if index not in refused))
    return refused


def _measured(call: CallReport) -> dict[str, Any]:
    """Returns a call's columns. A cancelled call has no latency, since it would make its version look quick."""
    latency_ms = None if call.cancelled else call.latency_ms
    return vars(call) | {"latency_ms": latency_ms, "model_answered": call.names_answering_model()}


def _with_taken_ids(session: Session, calls: dict[int, CallReport]) -> dict[int, str]:
    """Returns a refusal, by index, for each call that is not a repeat of the stored call with its id."""
    ids = {call.id for call in calls.values()}
    stored = session.exec(select(CallRow.id, CallRow.prompt, CallRow.env).where(col(CallRow.id).in_(ids)))
    origins = {call: (prompt, env) for call, prompt, env in stored}
    return {
        index: f"the id {call.id} belongs to a call of another prompt or environment"
        for index, call in calls.items()
        if origins.get(call.id) not in (None, (call.prompt, call.env))
    }


def _start_time(call: CallReport, now: datetime) -> datetime:
    """Returns the call's time, or `now` if that is missing or so far ahead that the call would outlast retention."""
    return call.at.astimezone(UTC) if call.at and call.at - now <= _MAX_CLOCK_SKEW else now


def _misattributed(session: Session, calls: Sequence[CallReport | StartReport]) -> dict[int, str]:
    """Returns a refusal, by index, for each call that names a release or an experiment that cannot have routed it.

    Without this check, a token for one prompt, or for staging, could influence another canary or experiment.
    """
    if not (named := {call.release for call in calls if call.release}):
        return {}
    owners: dict[str | None, str] = {}
    for table in (ReleaseRow, ExperimentRow):
        owners.update(session.exec(select(table.id, table.prompt).where(col(table.id).in_(named))).all())
    return {
        index: f"{call.release} does not route {call.prompt} in {call.env}"
        for index, call in enumerate(calls)
        if call.release in owners and (owners[call.release], "prod") != (call.prompt, call.env)
    }


def add_scores(
    session: Session, reports: Sequence[ScoreReport], received_at: datetime, limits: TokenLimits = _NO_LIMITS
) -> dict[int, str]:
    """Stores scores, and returns the reason for each refused score, by index.

    A score whose call has not arrived waits for it. `received_at` is by this process's clock, and only tells how long
    the batch has queued.
    """
    queued = max(datetime.now(UTC) - received_at, timedelta(0))
    arrival = clock.now(session) - queued
    # A time in the future would stop later scores from replacing this one. The sort keeps the order of such scores.
    received = {
        index: ReceivedScore(each.call, each.name, each.value, min(each.at or arrival, arrival), each.comment, limits)
        for index, each in sorted(enumerate(reports), key=lambda pair: pair[1].at or arrival)
    }
    ids = {report.call for report in reports}
    calls = _stored_calls(session, ids)
    if missing := ids - calls.keys():
        pending_scores.lock(session, shared=False)
        calls |= _stored_calls(session, missing)
    refused = scores.place(session, {index: each for index, each in received.items() if each.call in calls}, calls)
    if early := {index: each for index, each in received.items() if each.call not in calls}:
        refused |= pending_scores.add(session, early, limits, arrival)
    count_batch(session, (call["release"] for call in calls.values() if limits.cover(call["prompt"], call["env"])))
    return refused


def _stored_calls(session: Session, ids: Collection[str]) -> dict[str, Row]:
    return call_locks.shared(session, ids, ("id", "at", *scores.ORIGIN, *scores.ROUTING))


def count_batch(session: Session, releases: Iterable[str | None]) -> None:
    if rows := [{"release": release, "batches": 1} for release in sorted(filter(None, set(releases)))]:
        now = clock.expression(session)
        since = func.coalesce(col(BatchCountRow.unanalysed_since), now)
        more = {"batches": col(BatchCountRow.batches) + 1, "unanalysed_since": since}
        first = insert(session, BatchCountRow).values(unanalysed_since=now)
        bump = first.on_conflict_do_update(index_elements=["release"], set_=more)
        session.connection().execute(bump, rows)


def batch_counts(session: Session, releases: Iterable[str]) -> dict[str, int]:
    query = select(BatchCountRow.release, BatchCountRow.batches).where(col(BatchCountRow.release).in_(releases))
    return dict(session.exec(query).all())
