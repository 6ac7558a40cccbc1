"""Builds the rollout page's stage indicators, and its plots of the weight and of each guard."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from math import log
from typing import Literal

from api.web.filters import measure
from api.web.plots import Band, Mark, Plot, PlotSeries, plot
from application.analyses import PastAnalysis
from application.views.release import ReleaseView
from domain.lifecycle import events
from domain.lifecycle.events import Entry
from domain.lifecycle.state import EARLY_ENDINGS
from domain.rollout.canary_verdicts import GuardVerdict

_OPENED_BY: dict[str, type[events.Event]] = {
    "draft": events.ReleaseStarted,
    "eval": events.EvalStarted,
    "review": events.ReviewOpened,
    "staging": events.StagingStarted,
    "canary": events.StepStarted,
    "prod": events.ReleasePromoted,
}


@dataclass(frozen=True)
class StageIndicator:
    name: str
    status: Literal["done", "now", "ended", "skipped", "ahead"]


@dataclass(frozen=True)
class GuardPlot:
    found: GuardVerdict
    plot: Plot | None
    nearness: float
    """How close the evidence of harm is to causing a rollback, from 0 to 1, on a log scale."""


def stages(release: ReleaseView, history: Sequence[Entry]) -> list[StageIndicator]:
    names = list(_OPENED_BY)
    entered = [name for name in names if any(isinstance(entry.event, _OPENED_BY[name]) for entry in history)]
    passed = [
        StageIndicator(name, "done" if name in entered else "skipped") for name in names[: names.index(entered[-1])]
    ]
    last = StageIndicator(
        entered[-1], "ended" if release.state in EARLY_ENDINGS else "done" if release.state == "prod" else "now"
    )
    return [*passed, last, *(StageIndicator(name, "ahead") for name in names[len(passed) + 1 :])]


def weight_plot(release: ReleaseView, history: Sequence[Entry]) -> Plot | None:
    points: list[tuple[datetime, float]] = []
    marks: list[Mark] = []
    for event, _, at in history:
        if isinstance(event, events.StepStarted):
            points.append((at, event.weight))
        elif points and isinstance(event, events.ReleasePromoted | events.ReleaseEnded):
            points.append((at, 0 if isinstance(event, events.ReleaseEnded) else 100))
            marks.append(Mark(at, getattr(event, "ending", "prod").replace("_", " ")))
        elif points and isinstance(event, events.ReleasePaused | events.ReleaseResumed):
            marks.append(Mark(at, event.type.removeprefix("release.")))
    if not points:
        return None
    start, last = points[0][0], points[-1]
    end = max(datetime.now(UTC), last[0]) if release.state == "canary" else last[0] + (last[0] - start) / 12
    line = PlotSeries("Share of keys", "weight", [(start, 0), *points, (end, last[1])], steps=True)
    return plot([line], "{:g}%".format, marks=marks, within=(0, 100))


def guard_plots(release: ReleaseView, analyses: Sequence[PastAnalysis]) -> list[GuardPlot]:
    """Plot each guard as of the last analysis that had it, since the watch in prod analyses only the limits."""
    every = [*analyses, *([release.look] if release.look else [])]
    newest = {found.guard: found for analysis in every for found in analysis.guards}
    steps = {analysis.step: Mark(analysis.at, f"at {analysis.weight:g}%") for analysis in reversed(analyses)}
    plots = [
        GuardPlot(found, _guard_plot(found, analyses, list(steps.values())), _nearness(found))
        for found in newest.values()
    ]
    return sorted(plots, key=lambda guard: (guard.found.verdict != "breach", guard.plot is None))


def _nearness(found: GuardVerdict) -> float:
    return min(log(max(found.evidence, 1)) / log(found.threshold), 1)


def _guard_plot(newest: GuardVerdict, analyses: Sequence[PastAnalysis], marks: list[Mark]) -> Plot | None:
    guard = newest.guard
    seen = [(analysis.at, found) for analysis in analyses for found in analysis.guards if found.guard == guard]
    candidate = [(at, found.candidate.mean) for at, found in seen if found.candidate.mean is not None]
    stable = [(at, found.stable.mean) for at, found in seen if found.stable.mean is not None]
    if not candidate and not stable:
        return None
    # The interval is for the difference, so it is drawn from what the candidate is compared with.
    band: Band = [
        (at, level + found.interval[0], level + found.interval[1])
        for at, found in seen
        if found.interval and (level := found.stable.mean if guard.limit is None else guard.limit) is not None
    ]
    lines = [PlotSeries("Candidate", "candidate", candidate), PlotSeries("Stable", "stable", stable)]
    if guard.limit is not None:
        lines.append(PlotSeries("Limit", "limit", [(seen[0][0], guard.limit), (seen[-1][0], guard.limit)]))
    show = partial(measure, metric=guard.metric, is_rate=newest.is_rate)
    within, period = (0, 1) if newest.is_rate else None, (analyses[0].at, analyses[-1].at)
    return plot(lines, show, band=band, marks=marks, within=within, period=period)
