"""Formats stats as CSV. Times are ISO 8601, in UTC."""

import csv
import io
import json
from collections.abc import Sequence
from typing import Any

from cli.core.output import inert
from cli.render.stats import pin_change
from domain.traffic.summary import Breakdowns, Figures
from formats.parsing.csv_escaping import escape_formula

_AFTER_SCORES = [
    "cancelled_rate",
    "first_token_mean_ms",
    "first_token_p50_ms",
    "first_token_p95_ms",
    "cache_read_tokens",
    "cache_write_tokens",
    *Breakdowns.model_fields,
]
"""These come last, so that the columns of 0.1.0 keep their places."""
_FIGURES = [name for name in Figures.model_fields if name not in ("scores", *_AFTER_SCORES)]


def versions(stats: Any) -> str:
    rows = [row | {"envs": " ".join(row["envs"])} for row in stats["versions"]]
    return _with_scores(["version", "envs", *_FIGURES], rows)


def steps(series: Any) -> str:
    """Format a row for each version in each interval, and one for each pin change, so that columns of counts add up."""
    rows = [point | {"version": version} for version, points in series["versions"].items() for point in points]
    rows += [{"at": change["at"], "pin_change": pin_change(change), "scores": {}} for change in series["pin_changes"]]
    return _with_scores(["at", "version", "pin_change", *_FIGURES], sorted(rows, key=lambda row: row["at"][:19]))


def comments(found: Any) -> str:
    return _sheet(["at", "version", "env", "call", "name", "value", "comment"], found)


def _with_scores(columns: list[str], rows: Sequence[Any]) -> str:
    scores = [
        {f"scores.{name}.{part}": value for name, score in row["scores"].items() for part, value in score.items()}
        for row in rows
    ]
    return _sheet(
        columns + sorted(set().union(*scores)) + _AFTER_SCORES,
        [row | more for row, more in zip(rows, scores, strict=True)],
    )


def _sheet(columns: Sequence[str], rows: Sequence[Any]) -> str:
    writer = csv.writer(text := io.StringIO())
    writer.writerow(columns)
    writer.writerows([_cell(row.get(name)) for name in columns] for row in rows)
    return "\ufeff" + text.getvalue()  # without a BOM, Excel reads UTF-8 as a code page


def _cell(value: Any) -> Any:
    """Escape formulas, and control characters too, since standard output may be a terminal."""
    if isinstance(value, dict):
        value = json.dumps(value)
    return inert(escape_formula(value.replace("\r\n", "\n"))) if isinstance(value, str) else value
