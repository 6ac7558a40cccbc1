"""Taking in calls and scores. Repeating a batch is harmless."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import Select
from sqlmodel import Session, col, select

from domain.metrics import Metric
from domain.roles import Caller
from domain.traffic import CallReport, ScoreReport
from store.projections import load_head
from store.sql import insert, insert_missing
from store.tables.projections import ReleaseRow
from store.tables.traffic import CALL_UNKNOWN, CallRow, ScoreRow, TrafficMarkRow

_DRAW = ("release", "step", "key_hash")


def add_calls(session: Session, calls: Sequence[CallReport], now: datetime) -> dict[int, str]:
    """Gives the reason for each that it refuses, by index."""
    refused = _in_foreign_draws(session, calls)
    kept = [call for index, call in enumerate(calls) if index not in refused]
    # In one order everywhere, so that two overlapping batches cannot deadlock.
    rows = [vars(call) | {"at": call.at or now} for call in sorted(kept, key=lambda call: call.id)]
    insert_missing(session, CallRow, rows)
    _mark(session, (call.release for call in kept))
    return refused


def _in_foreign_draws(session: Session, calls: Sequence[CallReport]) -> dict[int, str]:
    """Or a token for one prompt, or for staging, could sway the canary of another."""
    if not (named := {call.release for call in calls if call.release}):
        return {}
    owners = dict(session.exec(select(ReleaseRow.id, ReleaseRow.prompt).where(col(ReleaseRow.id).in_(named))).all())
    return {
        index: f"{call.release} does not route {call.prompt} in {call.env}"
        for index, call in enumerate(calls)
        if call.release in owners and (owners[call.release], "prod") != (call.prompt, call.env)
    }


def add_scores(
    session: Session, scores: Sequence[ScoreReport], now: datetime, caller: Caller | None = None
) -> dict[int, str]:
    """Gives the reason for each that it refuses, by index. One whose call is not here yet is kept."""
    columns = (col(getattr(CallRow, name)) for name in ("id", "prompt", "env", *_DRAW))
    query = Select[Any](*columns).where(col(CallRow.id).in_({score.call for score in scores}))
    calls = {call.id: call for call in session.connection().execute(query)}
    metrics = {name: load_head(session, name)[0].policy.metrics for name in {call.prompt for call in calls.values()}}
    refused, rows = {}, []
    for index, score in enumerate(scores):
        call = calls.get(score.call)
        if call and caller and not caller.covers(call.prompt, call.env):
            refused[index] = f"the token may not score the call {score.call}"
        elif call and (problem := _outside_range(score, metrics[call.prompt].get(score.name))):
            refused[index] = problem
        else:
            draw = (call.release, call.step, call.key_hash) if call and call.release else (None, None, None)
            place = dict(zip(_DRAW, draw if call else (CALL_UNKNOWN, None, None), strict=True))
            rows.append(vars(score) | {"at": score.at or now} | place)
    _replace_older(session, rows)
    _mark(session, (call.release for call in calls.values()))
    return refused


def _outside_range(score: ScoreReport, metric: Metric | None) -> str | None:
    if metric is None or metric.admits(score.value):
        return None
    top = "up" if metric.max is None else f"to {metric.max:g}"
    return f"{score.name} is {score.value:g}, outside its range from {metric.min:g} {top}"


def _replace_older(session: Session, rows: list[dict[str, Any]]) -> None:
    if newest := {(row["call"], row["name"]): row for row in sorted(rows, key=lambda row: row["at"])}:
        new = insert(session, ScoreRow)
        statement = new.on_conflict_do_update(
            index_elements=["call", "name"],
            set_={name: new.excluded[name] for name in ("value", "at", *_DRAW)},
            where=col(ScoreRow.at) <= new.excluded.at,
        )
        session.connection().execute(statement, [newest[key] for key in sorted(newest)])


def _mark(session: Session, releases: Iterable[str | None]) -> None:
    if rows := [{"release": release, "batches": 1} for release in sorted(filter(None, set(releases)))]:
        bump = insert(session, TrafficMarkRow).on_conflict_do_update(
            index_elements=["release"], set_={"batches": col(TrafficMarkRow.batches) + 1}
        )
        session.connection().execute(bump, rows)


def marks(session: Session, releases: Iterable[str]) -> dict[str, int]:
    query = select(TrafficMarkRow.release, TrafficMarkRow.batches).where(col(TrafficMarkRow.release).in_(releases))
    return dict(session.exec(query).all())
