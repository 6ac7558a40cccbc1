"""Taking in calls and scores. Repeating a batch is harmless."""

from collections.abc import Iterable, Sequence
from datetime import datetime

from sqlmodel import Session, col, select

from domain.traffic import CallReport, ScoreReport
from store.projections import load_head
from store.sql import insert, insert_missing
from store.tables.traffic import CallRow, ScoreRow, TrafficMarkRow


def add_calls(session: Session, calls: Sequence[CallReport], now: datetime) -> None:
    # In one order everywhere, so that two overlapping batches cannot deadlock.
    rows = [vars(call) | {"at": call.at or now} for call in sorted(calls, key=lambda call: call.id)]
    insert_missing(session, CallRow, rows)
    _mark(session, (call.release for call in calls))


def add_scores(session: Session, scores: Sequence[ScoreReport], now: datetime) -> dict[int, str]:
    """Gives the reason for each that is outside its range, by index. One whose call is not here yet is kept."""
    query = select(CallRow.id, CallRow.prompt, CallRow.release).where(col(CallRow.id).in_({s.call for s in scores}))
    calls = {call: (prompt, release) for call, prompt, release in session.exec(query)}
    metrics = {prompt: load_head(session, prompt)[0].policy.metrics for prompt in {p for p, _ in calls.values()}}
    refused, rows = {}, {}
    for index, score in enumerate(scores):
        metric = metrics[calls[score.call][0]].get(score.name) if score.call in calls else None
        if metric and not metric.admits(score.value):
            top = "up" if metric.max is None else f"to {metric.max:g}"
            refused[index] = f"{score.name} is {score.value:g}, outside its range from {metric.min:g} {top}"
        else:
            rows[score.call, score.name] = vars(score) | {"at": score.at or now}
    if rows:
        new = insert(session, ScoreRow)
        replace_older = new.on_conflict_do_update(
            index_elements=["call", "name"],
            set_={"value": new.excluded.value, "at": new.excluded.at},
            where=col(ScoreRow.at) <= new.excluded.at,
        )
        session.connection().execute(replace_older, [rows[key] for key in sorted(rows)])
    _mark(session, (release for _, release in calls.values()))
    return refused


def _mark(session: Session, releases: Iterable[str | None]) -> None:
    if rows := [{"release": release, "batches": 1} for release in sorted(filter(None, set(releases)))]:
        bump = insert(session, TrafficMarkRow).on_conflict_do_update(
            index_elements=["release"], set_={"batches": col(TrafficMarkRow.batches) + 1}
        )
        session.connection().execute(bump, rows)


def marks(session: Session, releases: Iterable[str]) -> dict[str, int]:
    query = select(TrafficMarkRow.release, TrafficMarkRow.batches).where(col(TrafficMarkRow.release).in_(releases))
    return dict(session.exec(query).all())
