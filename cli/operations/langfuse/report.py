"""What an import did, and what did not carry over."""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from typing import Any

from domain.common.value import plural


def describe(result: dict[str, Any]) -> Iterator[str]:
    is_plan = result["dry_run"]
    for name, rows in groupby(result["versions"], key=lambda row: row["langfuse_name"]):
        yield from _prompt(name, list(rows))
    for label in result["labels"]:
        subject = f'{label["prompt"]}, label "{label["label"]}":'
        serves = f"{label['env']} {'would serve' if is_plan else 'serves'} {label['version']}"
        yield f"{subject} {serves}" if label["pinned"] else f"{subject} not pinned: {label['why_not']}"
    counts = Counter(row["status"] for row in result["versions"])
    yield (
        f"{plural(counts.total(), 'version')}: {counts['imported']:,} {'to import' if is_plan else 'imported'}, "
        f"{counts['unchanged']:,} already here, {counts['refused']:,} refused."
        + (" This was a dry run, and nothing changed." if is_plan else "")
    )


def _prompt(name: str, rows: list[Any]) -> Iterator[str]:
    here = next((row["name"] for row in rows if row["name"]), name)
    yield name if here == name else f"{name} (named {here} here)"
    said: set[str] = set()
    for row in rows:
        if row["status"] == "refused":
            yield f"  {row['langfuse_version']} refused: {row['notes'][0]}"
            continue
        yield f"  {row['langfuse_version']} -> {row['version']}" + (", already here" * (row["status"] == "unchanged"))
        yield from (f"      {note}" for note in row["notes"] if note not in said)
        said = set(row["notes"])
