"""Formats stats as tables and sparklines for a terminal."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from operator import itemgetter, methodcaller
from typing import Any, NamedTuple

from cli.core.output import moment, one_line, table
from cli.render.breakdowns import by_version
from domain.common.number_format import show_value

_BARS = "▁▂▃▄▅▆▇█"
_MARKS = "123456789abcdefghijklmnopqrstuvwxyz"
_BY_STEP = ("calls", "keys", "errors", "latency p50", "latency p95", "cost")
_NO_TREND = (
    "keys",
    "latency p99",
    "first token p95",
    "input tokens",
    "cache reads",
    "cache writes",
    "output tokens",
    "cost",
)
_ESTIMATED = "~ is an estimate: keys have a standard error of 0.8%, and percentiles are within 1%."


class StatsColumn(NamedTuple):
    name: str
    of: Callable[[Any], Any]
    show: Callable[[Any], str]
    may_be_estimated: bool = False
    score: bool = False

    def cell(self, figures: Any) -> str | None:
        if (value := self.of(figures)) is None:
            return None
        return ("~" if self.may_be_estimated and figures["estimated"] else "") + self.show(value)


def overview(stats: Any, series: Callable[[], Any]) -> str:
    """Format a table of the versions, and a sparkline for each measure.

    Versions are the columns, since there are more measures than versions.
    """
    if not (versions := stats["versions"]):
        return f"{_heading(stats)}\nNo calls."
    rows: list[list[Any]] = [["version", *(row["version"] for row in versions)]]
    rows += [["environments", *(",".join(row["envs"]) for row in versions)]]
    rows += [
        [measure.name, *(_cell_with_count(measure, row) for row in versions)] for measure in _measures(stats, versions)
    ]
    # Without the table's own headings, which are in capitals: a version must read as it is written.
    _, _, figures = table([""] * len(rows[0]), rows).partition("\n")
    return _joined(_heading(stats), figures, _note(versions), by_version(versions), *_trends(series()))


def steps(series: Any) -> str:
    """Format a row for each interval, with each pin change below the interval in which it happened."""
    if not (points := series["total"]):
        return f"{_heading(series)}\nNo calls."
    measures = [measure for measure in _measures(series, points) if measure.score or measure.name in _BY_STEP]
    served = {(point["at"], version) for version, some in series["versions"].items() for point in some}
    rows = [
        [moment(point["at"]), ",".join(v for v in series["versions"] if (point["at"], v) in served) or None]
        + [measure.cell(point) for measure in measures]
        for point in points
    ]
    lines = table(["from", "versions", *(measure.name for measure in measures)], rows).splitlines()
    for change in series["pin_changes"]:
        lines[1 + _step_of(change, points)] += f"\n  ^ {moment(change['at'])}  {pin_change(change)}"
    return _joined(_heading(series), "\n".join(lines), _note(points))


def comments(found: Any) -> str:
    if not found:
        return "No comments. They are kept where the policy's `capture.rate` is above 0."
    return "\n\n".join(
        f"{moment(each['at'])}  {each['version']} in {each['env']}  {each['name']} {each['value']:g}  {each['call']}\n"
        + quoted(each["comment"])
        for each in found
    )


def quoted(comment: str) -> str:
    """Prefix each line of a user's comment, so that none can be mistaken for the CLI's own output."""
    return "\n".join(f"  > {line}" for line in comment.splitlines())


def pin_change(change: Any) -> str:
    others = {change["candidate"]: change["weight"]} if change["candidate"] else change["variants"]
    candidate = "".join(f", and {version} to {weight:g}%" for version, weight in others.items())
    reason = f": {one_line(change['reason'])}" if change["reason"] else ""
    served = f"{change['env']} serves {change['version'] or 'nothing'}{candidate}"
    return f"{served} ({change['event']} by {change['actor']}{reason})"


def sparkline(values: Sequence[float | None]) -> str:
    """Draw bars scaled from the lowest value to the highest, with a gap for each unknown value."""
    known = [value for value in values if value is not None]
    low, span = min(known), max(known) - min(known)
    if span <= 1e-9 * abs(low):  # a rounding error is not a trend
        span = float("inf")
    return "".join(" " if value is None else _BARS[round((value - low) / span * (len(_BARS) - 1))] for value in values)


def _trends(series: Any) -> Iterator[str]:
    if len(points := series["total"]) < 2:
        return
    lines = []
    for measure in _measures(series, points):
        if measure.score or measure.name not in _NO_TREND:
            values = [measure.of(point) for point in points]
            ends = (measure.show(end(value for value in values if value is not None)) for end in (min, max))
            lines.append((measure.name, sparkline(values), " to ".join(dict.fromkeys(ends))))
    changes, marks = dict(zip(_MARKS, series["pin_changes"][-len(_MARKS) :], strict=False)), [" "] * len(points)
    for mark, change in changes.items():
        marks[_step_of(change, points)] = mark
    if changes:
        lines.append(("pin changes", "".join(marks), ""))
    width = max(len(name) for name, _, _ in lines)
    yield "\n".join(
        [f"All versions together, every {series['every']} from {moment(points[0]['at'])}:"]
        + [f"{name:{width}}  {line}  {ends}".rstrip() for name, line, ends in lines]
    )
    yield "\n".join(f"{mark}  {moment(change['at'])}  {pin_change(change)}" for mark, change in changes.items())


def _measures(answer: Any, rows: Sequence[Any]) -> list[StatsColumn]:
    """Return the columns for which at least one row has a value."""
    count, rate, plain = "{:,}".format, partial(show_value, as_rate=True), partial(show_value, as_rate=False)

    def latency(percent: int) -> StatsColumn:
        return StatsColumn(
            f"latency p{percent}", itemgetter(f"latency_p{percent}_ms"), lambda ms: f"{plain(ms)} ms", True
        )

    def first_token(percent: int) -> StatsColumn:
        of = methodcaller("get", f"first_token_p{percent}_ms")
        return StatsColumn(f"first token p{percent}", of, lambda ms: f"{plain(ms)} ms", True)

    def score(name: str) -> StatsColumn:
        metric = answer["metrics"].get(name)
        show = rate if metric and (metric["min"], metric["max"]) == (0, 1) else plain
        return StatsColumn(name, lambda row: row["scores"].get(name, {}).get("mean"), show, score=True)

    every = [
        StatsColumn("calls", itemgetter("calls"), count),
        StatsColumn("keys", itemgetter("keys"), count, True),
        StatsColumn("errors", itemgetter("error_rate"), rate),
        StatsColumn("invalid outputs", itemgetter("invalid_output_rate"), rate),
        StatsColumn("refusals", itemgetter("refusal_rate"), rate),
        StatsColumn("cancellations", methodcaller("get", "cancelled_rate"), rate),
        *map(latency, (50, 95, 99)),
        *map(first_token, (50, 95)),
        StatsColumn("input tokens", itemgetter("input_tokens"), count),
        StatsColumn("cache reads", methodcaller("get", "cache_read_tokens"), count),
        StatsColumn("cache writes", methodcaller("get", "cache_write_tokens"), count),
        StatsColumn("output tokens", itemgetter("output_tokens"), count),
        StatsColumn("tokens a call", itemgetter("tokens_per_call"), plain),
        StatsColumn("cost", itemgetter("cost"), _dollars),
        StatsColumn("cost a call", itemgetter("cost_per_call"), _dollars),
        StatsColumn("reply characters", itemgetter("reply_characters"), plain),
        *map(score, sorted({name for row in rows for name in row["scores"]})),
    ]
    return [measure for measure in every if any(measure.of(row) is not None for row in rows)]


def _cell_with_count(measure: StatsColumn, row: Any) -> str | None:
    """Format a cell, with the sample size of a score, or of a cost that does not cover every call."""
    if (cell := measure.cell(row)) and measure.score:
        return f"{cell} of {row['scores'][measure.name]['count']:,}"
    is_partial = cell and measure.name == "cost" and row["priced_calls"] < row["calls"]
    return f"{cell} for {row['priced_calls']:,}" if is_partial else cell


def _dollars(amount: float) -> str:
    return f"${amount:,.2f}" if amount >= 1 else f"${show_value(amount, False)}"


def _step_of(change: Any, points: Sequence[Any]) -> int:
    return bisect_right(points, change["at"][:19], key=lambda point: point["at"][:19]) - 1


def _heading(answer: Any) -> str:
    since, until = moment(answer["since"]) or "the first call", moment(answer["until"]) or "now"
    return f"{answer['prompt']} in {answer['env'] or 'all environments'}, from {since} to {until}"


def _note(rows: Sequence[Any]) -> str:
    return _ESTIMATED if any(row["estimated"] for row in rows) else ""


def _joined(*parts: str) -> str:
    return "\n\n".join(filter(None, parts))
