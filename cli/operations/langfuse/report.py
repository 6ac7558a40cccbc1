"""Describes what an import did, and what did not carry over."""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from typing import Any

from domain.common.value import plural


def describe(result: dict[str, Any]) -> Iterator[str]:
    is_dry_run = result["dry_run"]
    for name, rows in groupby(result["versions"], key=lambda row: row["langfuse_name"]):
        yield from _prompt(name, list(rows))
    for label in result["labels"]:
        subject = f'{label["prompt"]}, label "{label["label"]}":'
        serves = f"{label['env']} {'would serve' if is_dry_run else 'serves'} {label['version']}"
        yield f"{subject} {serves}" if label["pinned"] else f"{subject} not pinned: {label['why_not']}"
    counts = Counter(row["status"] for row in result["versions"])
    yield (
        f"{plural(counts.total(), 'version')}: {counts['imported']:,} {'to import' if is_dry_run else 'imported'}, "
        f"{counts['unchanged']:,} already here, {counts['refused']:,} refused."
        + (" This was a dry run, and nothing changed." if is_dry_run else "")
    )


def _prompt(name: str, rows: list[Any]) -> Iterator[str]:
    local_name = next((row["name"] for row in rows if row["name"]), name)
    yield name if local_name == name else f"{name} (named {local_name} here)"
    previous_notes: set[str] = set()
    for row in rows:
        if row["status"] == "refused":
            yield f"  {row['langfuse_version']} refused: {row['notes'][0]}"
            continue
        yield f"  {row['langfuse_version']} -> {row['version']}" + (", already here" * (row["status"] == "unchanged"))
        yield from (f"      {note}" for note in row["notes"] if note not in previous_notes)
        previous_notes = set(row["notes"])
