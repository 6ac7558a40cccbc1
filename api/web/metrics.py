"""Plots a prompt's metrics over time with its releases marked, so that a drop lines up with its cause."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import partial

from api.web.filters import measure
from api.web.plots import Mark, Plot, PlotSeries, plot
from application import stats
from application.context import Context
from application.views.stats import PinChange, Series, VersionFigures
from domain.common.names import Env
from domain.traffic.summary import Breakdowns, Figures
from domain.traffic.time_buckets import STEPS

MAX_VERSIONS = 4
"""The newest versions with calls are plotted, each with its own dash pattern, so that colour is not needed."""


@dataclass(frozen=True)
class PlottedMetric:
    name: str
    label: str
    field: str | None = None
    """None for one of the app's scores."""
    is_rate: bool = False
    shown_like: str | None = None
    """The metric whose unit and format it shares."""

    def of(self, figures: Figures) -> float | None:
        if self.field:
            value: float | None = getattr(figures, self.field)
            return value * 1000 if value and self.name == "cost" else value
        return figures.scores[self.name].mean if self.name in figures.scores else None

    def show(self, figures: Figures) -> str:
        return measure(self.of(figures), self.shown_like or self.name, self.is_rate)


_BUILT_IN = (
    PlottedMetric("error", "Errors", "error_rate", True),
    PlottedMetric("latency_ms", "Latency, p95", "latency_p95_ms"),
    PlottedMetric("cost", "Cost of 1,000", "cost_per_call"),
    PlottedMetric("invalid_output", "Invalid output", "invalid_output_rate", True),
    PlottedMetric("refusal", "Refusals", "refusal_rate", True),
    PlottedMetric("#cancelled", "Cancelled", "cancelled_rate", True),
    PlottedMetric("#first_token_ms", "First token, p95", "first_token_p95_ms", shown_like="latency_ms"),
    PlottedMetric("tokens", "Tokens a call", "tokens_per_call"),
    PlottedMetric("#cache_reads", "Cache reads", "cache_read_tokens", shown_like="#calls"),
    PlottedMetric("#cache_writes", "Cache writes", "cache_write_tokens", shown_like="#calls"),
    PlottedMetric("#calls", "Calls", "calls"),
)
"""A name starts with # where a score could have the same name."""


@dataclass(frozen=True)
class Metrics:
    env: Env
    every: str
    measures: list[PlottedMetric]
    """The metrics that at least one call reported."""
    chosen: PlottedMetric | None
    plot: Plot | None
    versions: list[VersionFigures]

    @property
    def has_breakdowns(self) -> bool:
        return any(getattr(version, kind) for version in self.versions for kind in Breakdowns.model_fields)


async def metrics_of(context: Context, prompt: str, wanted: str, since: str | None) -> Metrics:
    env = context.caller.env or "prod"
    selected = stats.Selection(prompt, env, since=since)
    steps = await stats.get_series(context, selected)
    versions = (await stats.get_stats(context, selected)).versions[::-1][:MAX_VERSIONS]
    scores = (PlottedMetric(name, name, is_rate=metric.is_rate) for name, metric in steps.metrics.items())
    measures = [
        metric for metric in (*scores, *_BUILT_IN) if any(metric.of(version) is not None for version in versions)
    ]
    chosen = next((metric for metric in measures if metric.name == wanted), measures[0] if measures else None)
    return Metrics(env, steps.every, measures, chosen, _plot(steps, chosen, versions) if chosen else None, versions)


def _plot(steps: Series, chosen: PlottedMetric, versions: Sequence[VersionFigures]) -> Plot | None:
    step, lines = timedelta(minutes=STEPS[steps.every]), []
    for place, version in enumerate(found.version for found in versions):
        values = ((point.at + step / 2, chosen.of(point)) for point in steps.versions.get(version, ()))
        points = [(at, value) for at, value in values if value is not None]
        lines.append(PlotSeries(version, f"version-{place}", points, span=step))
    if not any(line.points for line in lines):
        return None
    return plot(
        lines,
        partial(measure, metric=chosen.shown_like or chosen.name, is_rate=chosen.is_rate),
        marks=list(_marks(steps.pin_changes)),
        reach=[0] if chosen.field else [],
        within=(0, 1) if chosen.is_rate else None,
        period=(steps.total[0].at, steps.total[-1].at + step),
    )


def _marks(changes: Sequence[PinChange]) -> Iterator[Mark]:
    """A canary is marked where it starts, and not at each step."""
    candidate = None
    for change in changes:
        if change.candidate and change.candidate != candidate:
            yield Mark(change.at, f"{change.candidate} canary")
        elif change.event.endswith(("rolled_back", "aborted")):
            yield Mark(change.at, f"back to {change.version}")
        elif change.event.startswith(("experiment.", "variant.")):
            yield Mark(change.at, "experiment" if change.event.endswith("live") else change.event.partition(".")[2])
        elif not change.candidate:
            yield Mark(change.at, change.version or "none")
        candidate = change.candidate
