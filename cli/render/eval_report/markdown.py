"""Formats a report as Markdown, for a comment on a pull request."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from cli.core.output import inert, one_line
from cli.render.eval_report import wording

SHOWN = 30
"""The most cases in a table. This keeps the report within the 65,536 characters of a GitHub comment."""


def markdown(report: Any) -> str:
    improved = [case for case in report["cases"] if case["change"] == "improved"]
    comparison = report["comparison"]
    blocks = [
        f"### {report['verdict'].upper()}: {_code(report['subject'])}",
        _text(wording.sentence(report["summary"])),
        *_cases(wording.not_passed(report), with_baseline=comparison is not None),
        *(_comparison(comparison) if comparison else ()),
        *_cases(improved, with_baseline=True),
        "\n".join(f"- {_text(wording.sentence(note))}" for note in report["notes"]),
        _text(f"{wording.counts(report)}. {wording.usage(report)}."),
    ]
    return "\n\n".join(filter(None, blocks)) + "\n"


def _cases(cases: list[Any], with_baseline: bool) -> Iterator[str]:
    rows = [
        (
            _code(case["case"]),
            wording.label(case) + (" (cached)" if case["cached"] else ""),
            _code("; ".join(case["problems"])),
            _code(wording.reply_of(case)),
            _code(wording.reply_of(case["baseline"])) if case["baseline"] else "",
        )[: 4 + with_baseline]
        for case in cases[:SHOWN]
    ]
    if rows:
        yield _table(("case", "result", "problem", "output", "baseline's output")[: 4 + with_baseline], rows)
    if len(cases) > SHOWN:
        yield f"And {len(cases) - SHOWN:,} more."


def _comparison(comparison: Any) -> Iterator[str]:
    yield _text(wording.sentence(comparison["summary"]))
    if rows := [list(map(_text, row)) for row in wording.comparison_rows(comparison)]:
        yield _table(wording.COMPARISON_HEADINGS, rows)


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ([heading.capitalize() for heading in headings], ["---"] * len(headings), *rows)
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def _code(text: str) -> str:
    """Wrap text in a code span, where nothing is markup, a link or a mention.

    A `|` can still end the table cell, so it is escaped.
    """
    if not (flat := one_line(inert(text), 120)):
        return ""
    ticks = "`" * (max(map(len, re.findall("`+", flat)), default=0) + 1)
    escaped = re.sub(r"(\\*)\|", r"\1\1\\|", flat)
    return f"{ticks} {escaped} {ticks}"


def _text(text: str) -> str:
    """Escape one of our sentences, which may quote a case's id or a provider's error.

    A zero-width space keeps links and mentions from forming.
    """
    escaped = re.sub(r"[\\`*_\[\]<>|&~$!#]", r"\\\g<0>", one_line(inert(text), 600))
    return re.sub(r"@|:(?=//)|\bwww(?=\.)", r"\g<0>&#8203;", escaped)
