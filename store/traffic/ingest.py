"""Stores batches of calls and scores. Ingest is idempotent, so a batch can be repeated."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

from sqlalchemy import Select, func
from sqlmodel import Session, col, select

from domain.lifecycle.authorization import Caller
from domain.traffic.metrics import Metric
from domain.traffic.reports import CallReport, ScoreReport
from domain.traffic.time_buckets import minute_of
from store.db import clock
from store.db.dialects import insert, insert_new
from store.db.tables.projections import ExperimentRow, ReleaseRow
from store.db.tables.traffic import CALL_UNKNOWN, BatchCountRow, CallRow, ScoreRow
from store.eventlog.projections import load_head
from store.traffic import rollups

_ROUTING = ("release", "step", "key_hash")
_ORIGIN = ("prompt", "env", "version")
_FROM_THE_CALL = (*_ROUTING, *_ORIGIN, "minute", "comment")
_MAX_CLOCK_SKEW = timedelta(days=1)


def add_calls(session: Session, calls: Sequence[CallReport], now: datetime) -> dict[int, str]:
    """Stores calls and updates the rollups. Returns the reason for each refused call, by index."""
    refused = _misattributed(session, calls)
    kept = [call for index, call in enumerate(calls) if index not in refused]
    rows = [vars(call) | {"at": _start_time(call, now)} for call in kept]
    rollups.add(session, insert_new(session, CallRow, rows))
    count_batch(session, (call.release for call in kept))
    return refused


def _start_time(call: CallReport, now: datetime) -> datetime:
    """Returns the call's time, or `now` if that is missing or so far ahead that the call would outlast retention."""
    return call.at.astimezone(UTC) if call.at and call.at - now <= _MAX_CLOCK_SKEW else now


def _misattributed(session: Session, calls: Sequence[CallReport]) -> dict[int, str]:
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
    session: Session, scores: Sequence[ScoreReport], now: datetime, caller: Caller | None = None
) -> dict[int, str]:
    """Stores scores, and returns the reason for each refused score, by index.

    A score whose call has not arrived yet is kept.
    """
    columns = (col(getattr(CallRow, name)) for name in ("id", "at", *_ORIGIN, *_ROUTING))
    query = Select[Any](*columns).where(col(CallRow.id).in_({score.call for score in scores}))
    # The row lock prevents a score from being stored after a concurrent erasure of its call.
    calls = {call.id: call for call in session.connection().execute(query.with_for_update(read=True, key_share=True))}
    policies = {name: load_head(session, name)[0].policy for name in {call.prompt for call in calls.values()}}
    refused, rows = {}, []
    for index, score in enumerate(scores):
        row = vars(score) | {"at": score.at or now} | dict.fromkeys(_FROM_THE_CALL)
        if (call := calls.get(score.call)) is None:
            rows.append(row | {"release": CALL_UNKNOWN})
        elif caller and not caller.covers(call.prompt, call.env):
            refused[index] = f"the token may not score the call {score.call}"
        elif problem := _outside_range(score, policies[call.prompt].metrics.get(score.name)):
            refused[index] = problem
        else:
            copied = {name: getattr(call, name) for name in (_ORIGIN + _ROUTING if call.release else _ORIGIN)}
            comment = score.comment if score.comment and policies[call.prompt].capture.rate else None
            rows.append(row | copied | {"minute": minute_of(call.at), "comment": comment})
    _upsert_newest(session, rows)
    count_batch(session, (call.release for call in calls.values()))
    return refused


def _outside_range(score: ScoreReport, metric: Metric | None) -> str | None:
    if metric is None or metric.admits(score.value):
        return None
    top = "up" if metric.max is None else f"to {metric.max:g}"
    return f"{score.name} is {score.value:g}, outside its range from {metric.min:g} {top}"


def within_range(metric: Metric) -> Any:
    """Returns the SQL condition that a score is in its metric's range.

    Readers need the condition, since a score that arrived before its call could not be checked on arrival.
    """
    value = col(ScoreRow.value)
    return value >= metric.min if metric.max is None else value.between(metric.min, metric.max)


def _upsert_newest(session: Session, rows: list[dict[str, Any]]) -> None:
    if newest := {(row["call"], row["name"]): row for row in sorted(rows, key=lambda row: row["at"])}:
        new = insert(session, ScoreRow)
        statement = new.on_conflict_do_update(
            index_elements=["call", "name"],
            set_={name: new.excluded[name] for name in ("value", "at", *_FROM_THE_CALL)},
            where=col(ScoreRow.at) <= new.excluded.at,
        )
        session.connection().execute(statement, [newest[key] for key in sorted(newest)])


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
