"""Builds each version's traffic figures, as totals and as time series."""

import json
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from typing import Literal

from sqlmodel import Session

from domain.common.names import ENVS, Env
from domain.common.value import Value
from domain.common.version_numbers import sort_key
from domain.traffic.metrics import Metric
from domain.traffic.rollups import Totals
from domain.traffic.summary import Figures
from domain.traffic.time_buckets import ALL_TIME, DAY, STEPS, Every, Period, floor, minute_of, moment_of
from store.db.tables.log import EventRow
from store.db.tables.projections import PinChangeRow
from store.registry import catalog
from store.traffic import stats
from store.traffic.stats import StatsScope

MAX_PIN_CHANGES = 1000
LONGEST_OPEN_SERIES = 3650 * DAY


class StatsHeader(Value):
    prompt: str
    env: Env | None
    """Null for all environments together."""
    since: datetime | None
    until: datetime | None
    """The range as it was read: widened to whole minutes, or to whole days where only daily totals are left."""
    zone: Literal["UTC"] = "UTC"
    metrics: dict[str, Metric]
    """The scores that the policy declares, with their ranges and which way is good."""


class VersionFigures(Figures):
    version: str
    envs: list[Env]
    """Where its calls were made."""


class Stats(StatsHeader):
    versions: list[VersionFigures]
    """The versions with calls, oldest first by semver."""


class Point(Figures):
    at: datetime
    """The start of its step."""


class PinChange(Value):
    at: datetime
    env: Env
    version: str | None
    candidate: str | None
    weight: float
    variants: dict[str, float]
    """An experiment's variants, each with its weight."""
    event: str
    """The event's type, such as `canary.step_started` or `pin.rolled_back`."""
    actor: str
    reason: str
    release: str | None
    """The id of the release or the experiment."""

    @classmethod
    def of(cls, change: PinChangeRow, event: EventRow) -> "PinChange":
        data, pin = json.loads(event.data), change.model_dump(include=set(cls.model_fields))
        release = data.get("release") or data.get("experiment")
        return cls(**pin, event=event.type, actor=event.actor, reason=data["reason"], release=release)


class Series(StatsHeader):
    every: Every
    total: list[Point]
    """All versions together: a point for every step, with calls or without."""
    versions: dict[str, list[Point]]
    """Oldest first by semver: a point for each step in which the version had calls."""
    pin_changes: list[PinChange]


def stats_of(session: Session, requested: StatsScope) -> Stats:
    metrics = catalog.prompt(session, requested.prompt).policy.metrics
    scope = replace(requested, period=requested.period.coarse_before(stats.horizon(session, requested.prompt)))
    found = defaultdict[str, dict[str, Totals]](dict)
    for cell, totals in stats.cells(session, scope, metrics).items():
        found[cell.version][cell.env] = totals
    versions = [
        VersionFigures(
            version=version,
            envs=[env for env in ENVS if env in found[version]],
            **vars(Totals.sum(found[version].values()).figures()),
        )
        for version in sorted(found, key=sort_key)
    ]
    return Stats(**vars(_header(scope, metrics)), versions=versions)


def series_of(session: Session, requested: StatsScope, wanted: Every | None, now: datetime) -> Series:
    metrics, horizon = (
        catalog.prompt(session, requested.prompt).policy.metrics,
        stats.horizon(session, requested.prompt),
    )
    scope = replace(requested, period=requested.period.coarse_before(horizon))
    period = _bounded(session, scope, minute_of(now) + 1)
    every = period.step(wanted, horizon)
    if scope.period.start == ALL_TIME.start:
        # From the start of the first step, to include the pin changes shortly before the first call.
        period = period._replace(start=floor(period.start, STEPS[every]))
    scope = replace(scope, period=period)
    total = {start: Totals() for start in period.starts(STEPS[every])}
    versions = defaultdict[str, dict[int, Totals]](lambda: defaultdict(Totals))
    for cell, totals in sorted(stats.cells(session, scope, metrics, STEPS[every]).items()):
        total[cell.start].add(totals)
        versions[cell.version][cell.start].add(totals)
    return Series(
        **vars(_header(scope, metrics)),
        every=every,
        total=_points(total),
        versions={version: _points(versions[version]) for version in sorted(versions, key=sort_key)},
        pin_changes=[PinChange.of(*pair) for pair in stats.pin_changes(session, scope, MAX_PIN_CHANGES)],
    )


def _bounded(session: Session, scope: StatsScope, now: int) -> Period:
    """Close an open range. It starts at the first call, and ends now so that a stop in traffic is visible."""
    period = scope.period
    # One call from an app whose clock says 1970 would make the range too long for any step.
    earliest = max(period.start, min(period.end, now) - LONGEST_OPEN_SERIES)
    calls = stats.extent(session, replace(scope, period=Period(earliest, period.end)))
    end = max(now, calls.end if calls else now) if period.end == ALL_TIME.end else period.end
    start = (calls.start if calls else end) if period.start == ALL_TIME.start else period.start
    return Period(start, max(start, end))


def _points(by_start: dict[int, Totals]) -> list[Point]:
    return [Point(at=moment_of(start), **vars(totals.figures())) for start, totals in by_start.items()]


def _header(scope: StatsScope, metrics: Mapping[str, Metric]) -> StatsHeader:
    since, until = (None if edge in ALL_TIME else moment_of(edge) for edge in scope.period)
    return StatsHeader(prompt=scope.prompt, env=scope.env, since=since, until=until, metrics=dict(metrics))
