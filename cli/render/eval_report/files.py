"""Formats reports as JUnit XML and CSV, and writes a report of any format to a file."""

import csv
import io
import json
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from cli.render.eval_report import wording
from cli.render.eval_report.markdown import markdown
from formats.parsing.csv_escaping import escape_formula
from promptramp import PromptrampError

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def junit(report: Any) -> str:
    """Return JUnit XML with a test for each case, and a test for the verdict if the cases alone would not show it."""
    suite = Element("testsuite", name=report["subject"])
    facts = {key: report[key] for key in ("verdict", "summary")} | report["usage"]
    properties = SubElement(suite, "properties")
    for name, value in facts.items():
        SubElement(properties, "property", name=name, value="unknown" if value is None else str(value))
    for case in report["cases"]:
        seconds = f"{(case['latency_ms'] or 0) / 1000:.3f}"
        test = SubElement(suite, "testcase", classname=report["subject"], name=case["case"], time=seconds)
        if case["outcome"] != "passed":
            kind = "failure" if case["outcome"] == "failed" else "error"
            SubElement(test, kind, message=case["problems"][0]).text = "\n".join(case["problems"])
        SubElement(test, "system-out").text = wording.reply_of(case)
    if report["verdict"] != "pass" and not (report["failed"] or report["errored"]):
        test = SubElement(suite, "testcase", classname=report["subject"], name="the gate's rules")
        SubElement(test, "failure" if report["verdict"] == "fail" else "error", message=report["summary"])
    paths = {"tests": "testcase", "failures": "testcase/failure", "errors": "testcase/error"}
    totals = {name: str(len(suite.findall(path))) for name, path in paths.items()}
    suite.attrib |= totals
    (root := Element("testsuites", totals)).append(suite)
    indent(root)
    written = _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], tostring(root, "unicode"))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{written}\n'


def spreadsheet(report: Any) -> str:
    """Return CSV with a row for each case.

    A row's calls, tokens and cost include its repeats, its grader and the baseline, so each column adds up to the run's
    total.
    """
    rows = [_row(case) for case in report["cases"]]
    writer = csv.DictWriter(text := io.StringIO(), list(rows[0]))
    writer.writeheader()
    writer.writerows({k: escape_formula(v) if isinstance(v, str) else v for k, v in row.items()} for row in rows)
    return "\ufeff" + text.getvalue()  # without a BOM, Excel reads UTF-8 as a code page


def _row(case: Any) -> dict[str, Any]:
    baseline = case["baseline"]
    usages = [attempt["usage"] for attempt in (case, baseline) if attempt]
    used = {name: [usage[name] for usage in usages] for name in ("calls", "input_tokens", "output_tokens", "cost")}
    return {
        "case": case["case"],
        "outcome": case["outcome"],
        "problems": "\n".join(case["problems"]),
        "output": wording.reply_of(case),
        "change": case["change"],
        "baseline_outcome": baseline and baseline["outcome"],
        "baseline_output": baseline and wording.reply_of(baseline),
        "tags": ", ".join(case["tags"]),
        **{name: case[name] for name in ("score", "flaky", "cached")},
        "latency_ms": case["latency_ms"] and round(case["latency_ms"], 1),
        **{name: None if None in parts else round(sum(parts), 12) for name, parts in used.items()},
    }


FORMATS: dict[str, Callable[[Any], str]] = {
    ".json": lambda report: json.dumps(report, indent=2) + "\n",
    ".xml": junit,
    ".md": markdown,
    ".csv": spreadsheet,
}


def require_writable(paths: Sequence[Path], inputs: Sequence[Path] = ()) -> None:
    """Check the reports' paths, so that a bad path is refused before any model call is paid for."""
    for path in paths:
        if path.suffix.lower() not in FORMATS:
            raise PromptrampError(f"{path}: a report's name must end in one of {', '.join(FORMATS)}.")
        if os.path.isdir(path) or not os.path.isdir(path.parent) or not os.access(path.parent, os.W_OK):  # noqa: PTH112
            raise PromptrampError(f"{path}: cannot be written. Name a file in a folder that you can write to.")
        if any(path.resolve() == source.resolve() for source in inputs):
            raise PromptrampError(f"{path}: is what this run reads, so the report cannot take its place.")


def write(report: Any, path: Path) -> None:
    """Write a report atomically, in the format that the path's suffix names."""
    temporary = path.with_name(f".{os.getpid()}.report")
    try:
        temporary.write_bytes(FORMATS[path.suffix.lower()](report).encode(errors="backslashreplace"))
        temporary.replace(path)
    except OSError as error:
        temporary.unlink(missing_ok=True)
        raise PromptrampError(f"{path}: cannot be written: {error.strerror}") from None
