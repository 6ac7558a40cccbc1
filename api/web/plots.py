"""Lays out time series in percent, so that a plot fills any width and its text stays the same size."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from math import ceil, floor, inf, log10

Band = Sequence[tuple[datetime, float, float]]
Range = tuple[float, float]

LABEL_GAP = 13
"""Percent of the width. A mark that is closer than this to a later one keeps its line and loses its label."""
MAX_DOTS = 40


@dataclass(frozen=True)
class PlotSeries:
    name: str
    style: str
    points: Sequence[tuple[datetime, float]]
    steps: bool = False
    span: timedelta = timedelta(0)
    """The period that each point covers. The line spans it, so that a lone point still shows its dash pattern."""


@dataclass(frozen=True)
class Mark:
    at: datetime
    label: str


@dataclass(frozen=True)
class Tick:
    place: float
    label: str
    title: str = ""


@dataclass(frozen=True)
class Dot:
    x: float
    y: float
    title: str


@dataclass(frozen=True)
class Line:
    name: str
    style: str
    path: str
    dots: list[Dot]


@dataclass(frozen=True)
class Plot:
    lines: list[Line]
    band: str
    levels: list[Tick]
    times: list[Tick]
    marks: list[Tick]


def plot(
    series: Sequence[PlotSeries],
    show: Callable[[float], str],
    *,
    band: Band = (),
    marks: Sequence[Mark] = (),
    reach: Sequence[float] = (),
    within: Range | None = None,
    period: tuple[datetime, datetime] | None = None,
) -> Plot:
    """Build a plot whose axis has `reach` and stays `within`. A band starts wide, so only its later half counts."""
    points = [point for line in series for point in line.points]
    values = [*(value for _, value in points), *reach, *(end for _, *ends in band[len(band) // 2 :] for end in ends)]
    levels = _levels(min(values), max(values), within)
    start, end = period or (min(at for at, _ in points), max(at for at, _ in points))
    axes = _Axes(start, max(end, start + timedelta(seconds=1)), levels[0], levels[-1])
    outline = [*((at, high) for at, _, high in band), *((at, low) for at, low, _ in reversed(band))]
    return Plot(
        lines=[_line(line, axes, show) for line in series if line.points],
        band=axes.path(outline) + "Z" if band else "",
        levels=[Tick(axes.y(level), show(level)) for level in levels],
        times=axes.times(),
        marks=_spaced([Tick(axes.x(m.at), m.label, m.label) for m in marks if axes.start <= m.at <= axes.end]),
    )


@dataclass(frozen=True)
class _Axes:
    start: datetime
    end: datetime
    low: float
    high: float

    def x(self, at: datetime) -> float:
        return round(min(max((at - self.start) / (self.end - self.start), 0), 1) * 100, 2)

    def y(self, value: float) -> float:
        return round(min(max((self.high - value) / (self.high - self.low), 0), 1) * 100, 2)

    def path(self, points: Sequence[tuple[datetime, float]]) -> str:
        return "M" + "L".join(f"{self.x(at):g} {self.y(value):g}" for at, value in points)

    def times(self) -> list[Tick]:
        length = self.end - self.start
        form = (
            "%H:%M:%S" if length < timedelta(minutes=20) else "%H:%M" if length < timedelta(hours=20) else "%d %b %H:%M"
        )
        form = "%d %b" if length > timedelta(days=4) else form
        return [
            Tick(place, (self.start + length * place / 100).astimezone(UTC).strftime(form) + " UTC" * (place == 100))
            for place in ((0, 50, 100) if length >= timedelta(seconds=2) else (0, 100))
        ]


def _line(series: PlotSeries, axes: _Axes, show: Callable[[float], str]) -> Line:
    points = list(series.points)
    if series.steps:
        corners = [corner for (_, was), (at, now) in pairwise(points) for corner in ((at, was), (at, now))]
        return Line(series.name, series.style, axes.path([points[0], *corners]), [])
    dots = [
        Dot(axes.x(at), axes.y(value), f"{series.name}: {show(value)} at {at.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC")
        for at, value in (points if len(points) <= MAX_DOTS else points[-1:])
    ]
    (start, first), (end, last) = points[0], points[-1]
    covering = [(start - series.span / 2, first), *points, (end + series.span / 2, last)]
    return Line(series.name, series.style, axes.path(covering), dots)


def _levels(low: float, high: float, within: Range | None) -> list[float]:
    """Up to six round numbers that span the values."""
    least, most = within or (-inf, inf)
    low, high = (min(max(value, least), most) for value in (low, high))
    if high - low <= max(abs(high) * 1e-6, 1e-12):
        margin = abs(high) / 10
        low, high = (max(low - margin, least), min(high + margin, most)) if margin > 1e-12 else (0, 0.04)
    unit = 10 ** floor(log10((high - low) / 4))
    step = next(unit * size for size in (1, 2, 2.5, 5, 10) if unit * size >= (high - low) / 4 * (1 - 1e-9))
    return [step * count for count in range(floor(low / step + 1e-9), ceil(high / step - 1e-9) + 1)]


def _spaced(marks: list[Tick]) -> list[Tick]:
    spaced: list[Tick] = []
    last = inf
    for mark in sorted(marks, key=lambda mark: -mark.place):
        has_room = last - mark.place >= LABEL_GAP
        last = mark.place if has_room else last
        spaced.append(mark if has_room else Tick(mark.place, "", mark.title))
    return spaced
