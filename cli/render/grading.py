"""Formats the state of live grading for a terminal."""

from collections.abc import Iterator
from typing import Any


def grading(subject: Any) -> Iterator[tuple[str, str]]:
    found = subject.get("grading")
    if not found or (subject["state"] in ("blocked", "rejected") and not found["graded"]):
        return
    others = (f"{found[state]:,} {state}" for state in ("waiting", "failed", "lost") if found[state])
    lines = [", ".join([f"{found['graded']:,} graded", *others])]
    if found["grader"]:
        lines.append(
            f"{found['grader']} has cost ${found['spend']:.4f}. Today: ${found['spend_today']:.4f} of "
            f"${found['max_spend_a_day']:g}, and {found['calls_today']:,} of {found['max_calls_a_day']:,} calls"
        )
    yield "grading", "\n".join(filter(None, [*lines, found["problem"]]))
