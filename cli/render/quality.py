"""Formats what a status says about measuring quality: that nothing does, or how well a grader agrees with users."""

from collections.abc import Iterator
from typing import Any

from cli.core.output import table
from domain.common.number_format import show_value


def blind(rollout: Any) -> Iterator[tuple[str, str]]:
    if rollout.get("blind") and rollout["waiting_for"]:
        yield "blind", rollout["blind"].replace(". ", ".\n")


def agreement(rollout: Any) -> Iterator[tuple[str, str]]:
    for pair in rollout.get("agreement", ()):
        headline = f"{pair['metric']} agrees with {pair['score']} on {pair['agreed']:,} of {pair['calls']:,} calls"
        rows = (
            (arm["version"], f"{arm['calls']:,}", *(_share(arm, count) for count in ("agreed", "passed", "liked")))
            for arm in pair["arms"]
        )
        yield "agreement", f"{headline}\n{table(('version', 'calls', 'agreed', 'passed', 'liked'), rows)}"


def _share(arm: Any, count: str) -> str:
    return show_value(arm[count] / arm["calls"], as_rate=True)
