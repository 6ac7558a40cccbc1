"""Formats each version's errors, invalid outputs, models and unreadable replies for a terminal."""

from collections.abc import Iterator, Sequence
from typing import Any

from cli.core.output import inert, one_line

_LABELS = {
    "errors": "errors",
    "invalid_outputs": "invalid outputs",
    "models": "answered by",
    "unreadable": "unreadable replies (guards are blind to these)",
}
SHOWN_NAMES = 5


def by_version(rows: Sequence[Any]) -> str:
    return "\n".join(line for row in rows for line in _beside(row["version"], _breakdowns(row)))


def arm_calls(rollout: Any) -> Iterator[tuple[str, str]]:
    """Yields the fact about each arm's calls for a release's or an experiment's status."""
    if arms := rollout.get("arm_calls"):
        lines = (line for arm in arms for line in _beside(arm["version"], [_started(arm), *_breakdowns(arm)]))
        yield "calls", "\n".join(lines)


def _started(arm: Any) -> str:
    started = "starts unknown" if arm["started"] is None else f"{arm['started']:,} started"
    return f"{started}, {arm['reported']:,} reported"


def _breakdowns(row: Any) -> list[str]:
    return [f"{label}: {counts(row[kind])}" for kind, label in _LABELS.items() if row.get(kind)]


def counts(by_name: dict[str, int]) -> str:
    shown = [f"{inert(one_line(name, 60))} {count:,}" for name, count in by_name.items()][:SHOWN_NAMES]
    return ", ".join(shown) + (f", and {len(by_name) - len(shown)} more" if len(by_name) > len(shown) else "")


def _beside(version: str, lines: Sequence[str]) -> list[str]:
    return [f"{'' if place else version:{len(version)}}  {line}" for place, line in enumerate(lines)]
