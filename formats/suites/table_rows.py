"""Adds cases to a CSV, TSV or JSON Lines file as rows, and leaves its other cases as they were."""

import csv
import json
import re
from collections.abc import Mapping, Sequence
from io import StringIO
from pathlib import Path
from typing import Any

from domain.common.value import fingerprint
from domain.evals.checks import Check
from domain.evals.suite import Case, column_name
from formats.parsing.csv_escaping import escape_formula
from formats.parsing.diagnostics import FileError, Finding
from formats.parsing.encoding import read_text
from formats.parsing.tables import Layout, layout_of
from formats.suites.drafts import draft_of, keep
from formats.suites.named_files import could_name_a_file
from formats.suites.reader import MAX_BYTES, load_table

_OWN_COLUMNS = ("id", "tags", "input", "checks", "history", "expected", "vars", "assert")
_IN_A_STRING = re.compile(r'"(?:[^"\\]|\\.)*"')
_STARTS_A_FORMULA = re.compile("[=+@＝＋－＠]|(?<=[;,|])[ \u00a0]*-")


def add_to_table(path: Path, cases: Sequence[Mapping[str, Any]], shared: Sequence[Check]) -> int:
    """Add the cases that are new, and return their count. A table may have no ids, so inputs are compared too."""
    text = read_text(path, MAX_BYTES) if path.exists() else ""
    before = load_table(path, shared).cases if text.strip() else ()
    ids, seen = {case.id for case in before}, set(map(_substance, before))
    if not (unknown := [case for case in cases if case["id"] not in ids]):
        return 0
    with draft_of(path, _with_cases(path, text, unknown)) as draft:
        after = load_table(draft, shared).cases
    if after[: len(before)] != before or len(after) != len(before) + len(unknown):
        raise FileError(Finding(path, None, "is written in a way that cases cannot be added to"))
    new = []
    for case, read in zip(unknown, after[len(before) :], strict=True):
        if (substance := _substance(read)) not in seen:
            _require_usable_checks(path, read, shared)
            seen.add(substance)
            new.append(case)
    if new:
        with draft_of(path, _with_cases(path, text, new)) as draft:
            keep(draft, path)
    return len(new)


def _substance(case: Case) -> str:
    values = {name: value for name, value in case.vars.items() if name not in ("id", "tags")}
    return fingerprint([values, case.model_dump(mode="json", include={"input", "checks", "tool_results"})])


def _require_usable_checks(path: Path, case: Case, shared: Sequence[Check]) -> None:
    """An empty cell is not a missing variable, so a shared check would otherwise compare the reply with nothing."""
    try:
        checks = case.but(vars={n: v for n, v in case.vars.items() if v is not None}).all_checks(tuple(shared))
    except ValueError as error:
        raise FileError(Finding(path, None, f"was not changed: {error}")) from None
    if not checks:
        raise FileError(
            Finding(path, None, "was not changed: the new cases have no check. Give them one with --check.")
        )


def _with_cases(path: Path, text: str, cases: Sequence[Mapping[str, Any]]) -> str:
    if (suffix := path.suffix.lower()) in (".jsonl", ".ndjson"):
        return _ended(text) + "".join(json.dumps({"vars": {}} | dict(case)) + "\n" for case in cases)
    if any("tool_results" in case for case in cases):
        raise FileError(Finding(path, None, "cannot hold the tools' results that these cases have. Use a YAML suite."))
    if (layout := layout_of(text, suffix)) is None:
        layout = Layout("\t" if suffix == ".tsv" else ",", _columns_for(cases))
        text = layout.separator.join(layout.names)
    return _with_rows(text, layout, cases)


def _columns_for(cases: Sequence[Mapping[str, Any]]) -> list[str]:
    names = dict.fromkeys(name for case in cases for name in case.get("vars", ()))
    plain = [name for name in names if re.fullmatch(r"[a-z]\w*", name) and column_name(name) == name]
    own = ["input"] if any("input" in case for case in cases) else []
    return ["id", *(name for name in plain if name not in _OWN_COLUMNS), *own, "tags"]


def _with_rows(text: str, layout: Layout, cases: Sequence[Mapping[str, Any]]) -> str:
    """Append cases to CSV or TSV.

    Only the columns `checks` and `vars` are ever added. Any other would become a variable of the cases that are there.
    """
    rows = [_cells(case, layout.names) for case in cases]
    added = [name for name in ("checks", "vars") if name not in layout.names and any(name in row for row in rows)]
    lines = _ended(text).split("\n")
    gap = layout.separator + (" " if layout.is_spaced else "")
    lines[layout.heading_line - 1] += "".join(gap + name for name in added)
    writer = csv.writer(written := StringIO(), delimiter=layout.separator, lineterminator="\n")
    writer.writerows([row.get(name, "") for name in (*layout.names, *added)] for row in rows)
    return "\n".join(lines) + written.getvalue()


def _cells(case: Mapping[str, Any], columns: Sequence[str]) -> dict[str, str]:
    """Put each value in its own column if a cell can hold it exactly, and otherwise in `vars` as JSON."""
    variables = dict(case.get("vars", {}))
    cells = {"id": case["id"], "tags": ",".join(case.get("tags", ()))}
    for name in [name for name in columns if name not in _OWN_COLUMNS and _fits_a_cell(variables.get(name))]:
        cells[name] = variables.pop(name)
    if "input" in case and "input" in columns and _fits_a_cell(case["input"]):
        cells["input"] = case["input"]
    elif "input" in case:
        variables.setdefault("input", case["input"])
    as_json = {"checks": case.get("checks"), "vars": variables}
    return cells | {name: _inert_json(value) for name, value in as_json.items() if value}


def _fits_a_cell(value: Any) -> bool:
    """Whether the text reads back unchanged and is no formula. An apostrophe to escape one would reach the model."""
    is_plain = isinstance(value, str) and value == value.strip() and not re.search("[\x00-\x09\x0b-\x1f]", value)
    return is_plain and bool(value) and escape_formula(value) == value and not could_name_a_file(value)


def _inert_json(value: Any) -> str:
    """Return JSON in which no formula can start, whichever separator a spreadsheet assumes."""

    def escaped(found: re.Match[str]) -> str:
        return found[0][:-1] + f"\\u{ord(found[0][-1]):04x}"

    return _IN_A_STRING.sub(lambda text: _STARTS_A_FORMULA.sub(escaped, text[0]), json.dumps(value, ensure_ascii=False))


def _ended(text: str) -> str:
    return text if text.endswith("\n") or not text else text + "\n"
