"""Formats a report for a terminal: the verdict, then the failures."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from cli.core.output import one_line, table
from cli.render.eval_report import wording

SHOWN = 10


def summary(report: Any) -> str:
    cases = report["cases"]
    improved = [case for case in cases if case["change"] == "improved"]
    sections = [
        [f"{report['verdict'].upper()}  {report['subject']}: {one_line(report['summary'], 600)}"],
        list(_failures([case for case in wording.not_passed(report) if case["outcome"] == "failed"])),
        list(_errors([case for case in report["cases"] if case["outcome"] == "errored"])),
        [f"  improved  {one_line(case['case'], 60)}" for case in improved[:SHOWN]] + _more(len(improved), "improved"),
        list(_comparison(report["comparison"])) if report["comparison"] else [],
        [
            *(wording.sentence(f"note: {one_line(note, 400)}") for note in report["notes"]),
            f"{wording.counts(report)}. {wording.usage(report)}.",
        ],
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def _failures(cases: list[Any]) -> Iterator[str]:
    for case in cases[:SHOWN]:
        yield f"  {wording.label(case)}  {one_line(case['case'], 60)}"
        yield from (f"    check  {one_line(problem, 200)}" for problem in case["problems"][:5])
        yield f'    got    "{one_line(wording.reply_of(case))}"' + (" (cached)" if case["cached"] else "")
        if case["change"] == "regressed":
            yield f'    was    "{one_line(wording.reply_of(case["baseline"]))}"'
    yield from _more(len(cases), "failed")


def _errors(cases: list[Any]) -> Iterator[str]:
    """Yield one line for each distinct cause, since one outage can be the error of every case."""
    causes, first = Counter(case["problems"][0] for case in cases), {c["problems"][0]: c["case"] for c in cases[::-1]}
    for cause, times in causes.most_common(SHOWN):
        others = f" and {times - 1:,} more" if times > 1 else ""
        yield f"  errored  {one_line(first[cause], 60)}{others}: {one_line(cause, 400)}"
    yield from _more(len(causes), "errors")


def _comparison(comparison: Any) -> Iterator[str]:
    yield wording.sentence(comparison["summary"])
    if rows := list(wording.comparison_rows(comparison)):
        yield from (f"  {line}" for line in table(wording.COMPARISON_HEADINGS, rows).split("\n"))


def _more(count: int, what: str) -> list[str]:
    return [f"  ... and {count - SHOWN:,} more {what}. --output FILE.csv lists every case."] if count > SHOWN else []
