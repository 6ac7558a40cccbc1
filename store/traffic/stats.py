"""Reads rollups, scores and comments for a prompt and a period."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import reduce
from typing import Any, NamedTuple

from sqlalchemy import Select, String, asc, cast, desc, literal
from sqlmodel import Session, col, func, or_, select

from domain.common.names import Env
from domain.traffic.metrics import Metric
from domain.traffic.rollups import CallSample, Totals
from domain.traffic.time_buckets import ALL_TIME, DAY, MINUTE, Period, floor, minute_of, moment_of
from store.db.tables.log import EventRow
from store.db.tables.projections import PinChangeRow
from store.db.tables.traffic import CallRow, RollupRow, ScoreRollupRow, ScoreRow
from store.traffic import score_names
from store.traffic.scores import within_range

EXACT_UP_TO = 10_000
"""The most calls for which key counts and percentiles are exact. Beyond this, reading every call is too slow."""


@dataclass(frozen=True)
class StatsScope:
    prompt: str
    period: Period
    env: Env | None = None
    version: str | None = None

    def of(self, table: Any) -> list[Any]:
        wanted = {"prompt": self.prompt, "env": self.env, "version": self.version}
        return [getattr(table, name) == value for name, value in wanted.items() if value is not None]

    def holds(self, minute: Any) -> tuple[Any, Any]:
        return minute >= self.period.start, minute < self.period.end

    def holds_moment(self, at: Any) -> tuple[Any, Any]:
        return at >= moment_of(self.period.start), at < moment_of(self.period.end)


class Cell(NamedTuple):
    start: int
    version: str
    env: str


def horizon(session: Session, prompt: str) -> int:
    """Returns the minute before which retention has left only daily rollups."""
    days = col(RollupRow.prompt) == prompt, col(RollupRow.grain) == DAY, col(RollupRow.thinned)
    last = session.exec(select(func.max(RollupRow.start)).where(*days)).one()
    return 0 if last is None else last + DAY


def extent(session: Session, scope: StatsScope) -> Period | None:
    """Returns the part of the period from its first call to its last, or None if the period has no calls."""

    def edge(grain: int, end: Any, within: Period) -> int | None:
        start = col(RollupRow.start)
        query = select(start).where(*scope.of(RollupRow), RollupRow.grain == grain, start >= within.start)
        return session.exec(query.where(start < within.end).order_by(end(start)).limit(1)).first()

    thinned = Period(scope.period.start, min(horizon(session, scope.prompt), scope.period.end))
    found = [
        (start, start + grain)
        for grain, within in ((DAY, thinned), (MINUTE, scope.period))
        for end in (asc, desc)
        if (start := edge(grain, end, within)) is not None
    ]
    return Period(min(start for start, _ in found), max(end for _, end in found)) if found else None


def cells(
    session: Session, scope: StatsScope, metrics: Mapping[str, Metric], step: int | None = None
) -> dict[Cell, Totals]:
    """Returns the totals for each time step, version and environment.

    With no step, each cell covers the whole period. A score counts at the time of its call.
    """
    found, width = defaultdict[Cell, Totals](Totals), step or ALL_TIME.end
    for start, version, env, data, keys in _stored_rollups(session, scope, step or DAY):
        found[Cell(floor(start, width), version, env)].add(Totals.unpack(data, keys))
    for minute, version, env, name, count, amount in _scores(session, scope, metrics, width):
        found[Cell(floor(minute, width), version, env)].add_scores(name, count, amount)
    if sum(totals.counts["calls"] for totals in found.values()) <= EXACT_UP_TO:
        for minute, version, env, sample in _samples(session, scope):
            if (cell := Cell(floor(minute, width), version, env)) in found:
                found[cell].samples.append(sample)
    return dict(found)


def _stored_rollups(session: Session, scope: StatsScope, step: int) -> Iterator[Any]:
    start = col(RollupRow.start)
    query = Select[Any](start, *map(col, (RollupRow.version, RollupRow.env, RollupRow.data, RollupRow.keys)))
    for grain, piece in scope.period.pieces(step):
        within = col(RollupRow.grain) == grain, start >= piece.start, start < piece.end
        yield from session.connection().execute(query.where(*scope.of(RollupRow), *within))


def _scores(session: Session, scope: StatsScope, metrics: Mapping[str, Metric], width: int) -> Iterator[Any]:
    run, name, value = session.connection().execute, col(ScoreRow.name), col(ScoreRow.value)
    shown = score_names.of(session, scope.prompt, metrics)
    admitted = [or_(name != each, within_range(metric)) for each, metric in metrics.items()]

    minute = col(ScoreRow.minute)
    cell = minute - minute % literal(width, literal_execute=True), col(ScoreRow.version), col(ScoreRow.env), name
    placed = Select[Any](*cell, func.count(), func.sum(value)).where(*scope.of(ScoreRow), *scope.holds(minute))
    yield from run(placed.where(name.in_(shown), *admitted).group_by(*cell))

    rolled_up = (getattr(ScoreRollupRow, part) for part in ("start", "version", "env", "name", "count", "sum"))
    days = Select[Any](*rolled_up).where(*scope.of(ScoreRollupRow), *scope.holds(ScoreRollupRow.start))
    yield from run(days.where(col(ScoreRollupRow.name).in_(shown)))


def _samples(session: Session, scope: StatsScope) -> Iterator[tuple[int, str, str, CallSample]]:
    """Yields the key and timings of up to `EXACT_UP_TO` of the prompt's calls in the period.

    The limit applies before any filter by version or environment, which the index does not cover. The rows are fetched
    as one string, since SQLite's driver releases the GIL for every row.
    """
    columns = (getattr(CallRow, name) for name in ("at", "version", "env", "key_hash", "latency_ms", "first_token_ms"))
    some = Select[Any](*columns).where(col(CallRow.prompt) == scope.prompt, *scope.holds_moment(CallRow.at))
    parts: list[Any] = [func.coalesce(cast(column, String), "") for column in some.limit(EXACT_UP_TO).subquery().c]
    lines = func.aggregate_strings(reduce(lambda line, part: line + "," + part, parts), "\n")
    for line in (session.connection().execute(Select[Any](lines)).scalar() or "").splitlines():
        at, version, env, key_hash, *times = line.split(",")
        moment = datetime.fromisoformat(at)
        minute = minute_of(moment if moment.tzinfo else moment.replace(tzinfo=UTC))
        yield minute, version, env, CallSample(key_hash or None, *(float(ms) if ms else None for ms in times))


def pin_changes(session: Session, scope: StatsScope, limit: int) -> list[tuple[PinChangeRow, EventRow]]:
    """Returns the newest `limit` pin changes, oldest first, each with the event that made the change.

    The scope's version is ignored, since traffic that one version loses goes to another.
    """
    query = select(PinChangeRow, EventRow).where(EventRow.seq == PinChangeRow.seq, *scope.holds_moment(PinChangeRow.at))
    query = query.where(*replace(scope, version=None).of(PinChangeRow))
    return list(session.exec(query.order_by(col(PinChangeRow.seq).desc(), col(PinChangeRow.env)).limit(limit)))[::-1]


def comments(session: Session, scope: StatsScope, limit: int) -> Sequence[ScoreRow]:
    """Returns the scores that have a comment, newest first."""
    query = select(ScoreRow).where(
        *scope.of(ScoreRow), *scope.holds(ScoreRow.minute), col(ScoreRow.comment).is_not(None)
    )
    return session.exec(query.order_by(col(ScoreRow.at).desc(), col(ScoreRow.call)).limit(limit)).all()
