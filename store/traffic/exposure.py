"""Finds the calls that users made on a version under one release, and counts their keys and errors."""

import json
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from sqlalchemy import Select
from sqlmodel import Session, and_, col, func, or_, select

from domain.lifecycle import events
from domain.lifecycle.state import Release
from domain.traffic.breakdowns import UNKNOWN, BreakdownCounts
from domain.traffic.rollups import Totals
from domain.traffic.summary import Figures
from domain.traffic.time_buckets import ALL_TIME, DAY, Period, floor, minute_of, moment_of
from store.db.tables.log import EventRow
from store.db.tables.projections import PinChangeRow, ReleaseRow
from store.db.tables.traffic import CallRow
from store.traffic import stats

_PUT_IN_PROD = (events.StepStarted, events.ReleasePromoted, events.PinSet, events.ExperimentWentLive)


@dataclass(frozen=True)
class ReleaseCalls:
    """The prod calls of a release's version, from its first step until something else puts the version in prod.

    A rollback does not end them, since an app serves the version until it learns of the rollback.
    """

    prompt: str
    release: Release
    since: datetime
    until: datetime | None
    extent: Period
    """From the version's first call in prod to its last, by the apps' clocks. This keeps a scan to an index's range."""

    def where(self) -> list[Any]:
        version, routed_by = self.release.version, col(CallRow.release)
        began = func.coalesce(col(CallRow.began_by), col(CallRow.at))
        attempts = select(ReleaseRow.id).where(ReleaseRow.prompt == self.prompt, ReleaseRow.version == version)
        meanwhile = [began >= self.since, *([began < self.until] if self.until else [])]
        unclaimed = or_(routed_by.is_(None), routed_by.not_in(attempts))
        scope = stats.StatsScope(self.prompt, self.extent, "prod", version)
        own = or_(routed_by == self.release.id, and_(*meanwhile, unclaimed))
        return [*scope.of(CallRow), *scope.holds_moment(CallRow.at), own]


@dataclass(frozen=True)
class Exposure:
    calls: int = 0
    keys: int = 0
    calls_without_key: int = 0
    errors: dict[str, int] = field(default_factory=dict)
    invalid_outputs: dict[str, int] = field(default_factory=dict)
    daily: Figures | None = None
    """The version's rollups for the release's days, if retention has removed some of the calls."""


def calls_of(session: Session, prompt: str, release: Release) -> ReleaseCalls | None:
    """Returns None if the release never reached a user, or no call of its version was reported."""
    since, until = _time_in_prod(session, prompt, release)
    extent = since and stats.extent(session, stats.StatsScope(prompt, ALL_TIME, "prod", release.version))
    return ReleaseCalls(prompt, release, since, until, extent) if since and extent else None


def _time_in_prod(session: Session, prompt: str, release: Release) -> tuple[datetime | None, datetime | None]:
    changes = select(PinChangeRow, EventRow).where(
        PinChangeRow.prompt == prompt,
        PinChangeRow.env == "prod",
        PinChangeRow.at >= release.started_at,
        EventRow.seq == PinChangeRow.seq,
        col(EventRow.type).in_([kind.type for kind in _PUT_IN_PROD]),
    )
    since = None
    for change, event in session.exec(changes.order_by(col(PinChangeRow.seq))).all():
        data = json.loads(event.data)
        if data.get("release") == release.id:
            since = since or change.at
        elif since and release.version in (data.get("version"), *change.variants):
            return since, change.at
    return since, None


def count(session: Session, calls: ReleaseCalls) -> Exposure:
    run: Callable[[Any], Any] = session.connection().execute
    key = col(CallRow.key_hash)
    counts = Select[Any](func.count(), func.count(key), func.count(key.distinct())).where(*calls.where())
    total, keyed, keys = run(counts).one()
    kind = col(CallRow.error), col(CallRow.invalid_output), col(CallRow.invalid_reason)
    faults = Select[Any](*kind, func.count()).where(*calls.where(), or_(kind[0].is_not(None), kind[1].is_(True)))
    errors, invalid = Counter[str](), Counter[str]()
    for error, is_invalid, reason, number in run(faults.group_by(*kind)):
        errors[error or UNKNOWN] += number if error is not None else 0
        invalid[reason or UNKNOWN] += number if is_invalid else 0
    ranked = BreakdownCounts({"errors": errors, "invalid_outputs": invalid}).summary()
    daily = _daily_figures(session, calls)
    removed = daily if daily and daily.calls > total else None
    return Exposure(total, keys, total - keyed, ranked.errors, ranked.invalid_outputs, removed)


def _daily_figures(session: Session, calls: ReleaseCalls) -> Figures | None:
    """Returns the version's rollups for the release's days, if retention has reached those days."""
    start = floor(minute_of(calls.since), DAY)
    if moment_of(stats.horizon(session, calls.prompt)) <= calls.since:
        return None
    days = Period(start, floor(minute_of(calls.until), DAY) + DAY if calls.until else ALL_TIME.end)
    scope = stats.StatsScope(calls.prompt, days, "prod", calls.release.version)
    return Totals.sum(stats.cells(session, scope, {}).values()).figures()
