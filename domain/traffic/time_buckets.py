"""Divides time into the buckets that stats use: whole minutes, nested in UTC hours, days and weeks."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple

from domain.common.errors import Invalid

MINUTE, HOUR, DAY = 1, 60, 1440
GRAINS = (DAY, HOUR, MINUTE)
"""The bucket sizes for which rollups are stored."""

Every = Literal["1m", "5m", "15m", "1h", "6h", "1d", "7d"]
STEPS: dict[Every, int] = {"1m": 1, "5m": 5, "15m": 15, "1h": HOUR, "6h": 6 * HOUR, "1d": DAY, "7d": 7 * DAY}
USUAL_POINTS, MAX_POINTS = 72, 1000

_ORIGIN = datetime(1969, 12, 29, tzinfo=UTC)
"""A Monday, so that weeks start on Mondays."""
_A_MINUTE = timedelta(minutes=1)


def minute_of(moment: datetime) -> int:
    return (moment - _ORIGIN) // _A_MINUTE


def moment_of(minute: int) -> datetime:
    return _ORIGIN + minute * _A_MINUTE


def floor(minute: int, step: int) -> int:
    return minute - minute % step


def ceiling(minute: int, step: int) -> int:
    return minute + -minute % step


class Period(NamedTuple):
    """A range of minutes that includes `start` and excludes `end`."""

    start: int
    end: int

    @classmethod
    def around(cls, since: datetime | None, until: datetime | None) -> "Period":
        if since and until and since >= until:
            raise Invalid(f"The range is empty: it starts at {_shown(since)} and ends at {_shown(until)}.")
        start = ALL_TIME.start if since is None else minute_of(since)
        end = ALL_TIME.end if until is None else -((_ORIGIN - until) // _A_MINUTE)
        return cls(*(min(max(minute, ALL_TIME.start), ALL_TIME.end) for minute in (start, end)))

    def coarse_before(self, horizon: int) -> "Period":
        """Widens an edge that is before `horizon` to a whole day, since only daily rollups are kept there."""
        start, end = self
        return Period(floor(start, DAY) if start < horizon else start, ceiling(end, DAY) if end < horizon else end)

    def pieces(self, step: int = DAY) -> Iterator[tuple[int, "Period"]]:
        """Yields the fewest stored rollups that cover the period, as runs of one grain. No grain exceeds `step`."""
        grain = next(grain for grain in GRAINS if grain <= step)
        whole = Period(ceiling(self.start, grain), floor(self.end, grain))
        if whole.start < whole.end:
            yield grain, whole
        edges = [Period(self.start, whole.start), Period(whole.end, self.end)] if whole.start < whole.end else [self]
        for edge in edges:
            if edge.start < edge.end:
                yield from edge.pieces(grain - 1)

    def starts(self, step: int) -> range:
        return range(floor(self.start, step), self.end, step) if self.start < self.end else range(0)

    def step(self, wanted: Every | None, horizon: int) -> Every:
        """Returns the step of a time series: `wanted`, or else the shortest step whose points fit a terminal."""
        known = [every for every, step in STEPS.items() if step >= DAY or self.start >= horizon]
        every = wanted or next((each for each in known if len(self.starts(STEPS[each])) <= USUAL_POINTS), known[-1])
        if every not in known:
            raise Invalid(f"Before {_shown(moment_of(horizon))} only daily totals are left. Start later, or use 1d.")
        if (points := len(self.starts(STEPS[every]))) > MAX_POINTS:
            raise Invalid(f"Every {every}, the range has {points:,} points. The limit is {MAX_POINTS:,}: shorten it.")
        return every


ALL_TIME = Period(0, 1_000_000 * DAY)
"""Runs to the year 4707, so that its minutes fit a 32-bit column."""


def _shown(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M} UTC"
