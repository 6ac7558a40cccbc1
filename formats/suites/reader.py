"""Loads a suite from YAML, JSON, or a table whose rows are cases."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import Field

from domain.common.value import Value, fingerprint
from domain.evals.checks import Check
from domain.evals.json_output import MISSING, parse
from domain.evals.suite import MAX_BYTES, MAX_CASES, TOO_MANY_CASES, Suite, column_name
from domain.prompts.content import Content
from formats.parsing import tables
from formats.parsing.diagnostics import FileError, Finding
from formats.parsing.document import Document, parse_document
from formats.parsing.encoding import read_text
from formats.parsing.json_reader import count_items
from formats.parsing.source_positions import SourcePosition
from formats.suites import promptfoo
from formats.suites.named_files import add_files, as_plain_data, content_variables

__all__ = ["MAX_BYTES", "files_of", "load_suite", "load_table"]

_EXPECTED = {"equals": "{{ expected }}"}


class _SuiteWithTable(Value):
    checks: tuple[Check, ...] = ()
    cases: str = Field(min_length=1)


def load_suite(path: Path, content: Content | None = None) -> Suite:
    """Load and validate a suite.

    Every case needs a check, unless `content`, the version under test, asks for JSON output, which is always checked.
    Files are read only for the variables that `content` declares with the type content.
    Without `content`, a table may have no checks at all, since they may be in a suite that names the table.
    """
    is_table = path.suffix.lower() in tables.SUFFIXES
    document = _from_table(path) if is_table else _from_document(path)
    cases = document.data.get("cases") if isinstance(document.data, dict) else None
    if not cases:
        raise document.error(("cases",), "has no cases. List them under `cases:`, or in rows below a table's headings.")
    if isinstance(cases, list):
        if variables := content_variables(content):
            add_files(document, path.parent, variables)
        _assign_ids(cases)
    suite = document.validate(Suite, document.data)
    unchecked = [] if suite.checks else [index for index, case in enumerate(suite.cases) if not case.checks]
    if unchecked and not (content.output_format == "json" if content else is_table and len(unchecked) == len(cases)):
        close = get_close_matches("expected", suite.cases[unchecked[0]].vars.keys() - {"expected"}, n=1)
        advice = f' Is "{close[0]}" meant for it?' if close else ""
        message = f'this case has no check, so it could never fail. Give it "checks" or "expected".{advice}'
        raise document.error(("cases", unchecked[0]), message)
    return suite


def load_table(path: Path, shared: Sequence[Check]) -> Suite:
    """Load a table as a suite with these shared checks would, without requiring a check of each case."""
    document = _from_table(path, [check.model_dump(mode="json") for check in shared])
    _assign_ids(document.data["cases"])
    return document.validate(Suite, document.data)


def files_of(path: Path) -> list[Path]:
    """Return a suite's file, and the table that the suite names, if any."""
    text = "" if path.suffix.lower() in tables.SUFFIXES else read_text(path, MAX_BYTES)
    if not any(suffix in text.lower() for suffix in tables.SUFFIXES):
        return [path]
    data = parse_document(text, path, MAX_BYTES).data
    table = data.get("cases") if isinstance(data, dict) else None
    return [path, path.parent / table] if isinstance(table, str) else [path]


def _from_document(path: Path) -> Document:
    text = read_text(path, MAX_BYTES)
    if (_cases_in_json(text) or _cases_in_yaml(text)) > MAX_CASES:
        raise FileError(Finding(path, None, TOO_MANY_CASES))
    document = parse_document(text, path, MAX_BYTES)
    data, root = _with_schemas(document.as_written(), document.data), document.root
    if promptfoo.is_promptfoo(data):
        return promptfoo.from_document(document, data)
    if isinstance(data, list):
        data, root = {"cases": data}, root and SourcePosition(root.line, children={"cases": root})
    if not isinstance(data, dict):
        return document
    if isinstance(data.get("cases"), str):
        shared = document.validate(_SuiteWithTable, data)
        if (table := path.parent / shared.cases).suffix.lower() not in tables.SUFFIXES:
            raise document.error(("cases",), "cases is a list, or the name of a CSV, TSV or JSONL file")
        return _from_table(table, [check.model_dump(mode="json") for check in shared.checks])
    if isinstance(data.get("cases"), list):
        for index, case in enumerate(data["cases"]):
            if isinstance(case, dict) and case.get("expected", "") is None:
                raise document.error(("cases", index, "expected"), 'expected is empty. For no output, write "".')
        data["cases"] = [_with_expected(case, data.get("checks")) for case in data["cases"]]
    return Document(path, data, root)


def _cases_in_json(text: str) -> int:
    """Count a JSON suite's cases up to the limit, where parsing would go through millions.

    Returns 0 if the text has too few braces to exceed the limit.
    """
    start = re.search(r'\A\s*\[|"cases"\s*:\s*\[', text) if text.count("{") > MAX_CASES else None
    return count_items(text, start.end(), MAX_CASES + 1) if start else 0


def _cases_in_yaml(text: str) -> int:
    """Count a YAML suite's cases by the dashes at the first case's depth. Parsing too many would take a minute."""
    first = re.search(r"^cases: *(?:#.*)?\n(?: *(?:#.*)?\n)*+( *)- |\A()- ", text, re.MULTILINE)
    if first is None:
        return 0
    end = re.compile(r"^[A-Za-z]", re.MULTILINE).search(text, first.end())
    return text.count(f"\n{first[1] or ''}- ", first.start(), end.start() if end else None) + (first[1] is None)


def _with_schemas(written: Any, parsed: Any) -> Any:
    """Restore the parsed values inside JSON Schemas, where `1.50` is a number.

    Other values stay as they were written.
    """
    if written is parsed:
        return written
    if isinstance(written, dict):
        return {k: parsed[k] if k == "json_schema" else _with_schemas(v, parsed[k]) for k, v in written.items()}
    return list(map(_with_schemas, written, parsed)) if isinstance(written, list) else written


def _with_expected(case: Any, shared: Any) -> Any:
    """Make a case's `expected` a variable, and add an `equals` check unless a check already uses that variable."""
    if not isinstance(case, dict):
        return case
    case = dict(case)  # a YAML alias may share this mapping with another case
    variables, checks = case.get("vars") or {}, case.get("checks") or []
    if "expected" in case and isinstance(variables, dict) and isinstance(checks, list):
        case["vars"] = variables | {"expected": case.pop("expected")}
        used = re.search(r"\{\{[^}]*\bexpected\b", json.dumps([shared, checks]), re.IGNORECASE)
        if not used and case["vars"]["expected"] is not None:
            case["checks"] = [*checks, _EXPECTED]
    return case


def _from_table(path: Path, shared: list[Any] | None = None) -> Document:
    """Return a table as the equivalent suite document, with each case at its row's line."""
    rows = tables.read_table(path, MAX_BYTES, MAX_CASES)
    if promptfoo.has_promptfoo_rows(rows):
        return promptfoo.from_rows(path, rows, shared or [])
    cases = [_with_expected(_case_in(path, row), shared) for row in rows]
    lines = SourcePosition(1, children={index: SourcePosition(row.line) for index, row in enumerate(rows)})
    return Document(path, {"checks": shared or [], "cases": cases}, SourcePosition(1, children={"cases": lines}))


def _case_in(path: Path, row: tables.TableRow) -> dict[str, Any]:
    values = {column_name(name): value for name, value in row.values.items()}
    if len(values) < len(row.values):
        raise FileError(Finding(path, row.line, "two keys differ only in case or spacing. Give each its own name."))
    if not isinstance(values.get("vars"), str | None):
        return values | {key: str(values[key]) for key in ("id",) if type(values.get(key)) is int}
    if not isinstance(more := parse(values.pop("vars", None) or "{}"), dict):
        raise FileError(Finding(path, row.line, 'vars must be a JSON object, such as {"order": 7}'))
    if isinstance(more.get("input"), str):
        values["input"] = more.pop("input")
    case: dict[str, Any] = {}
    for key in ("history", "checks"):
        if (cell := values.pop(key, None)) is not None:
            case[key] = parse(cell) if isinstance(cell, str) else cell
            if key == "history" and not isinstance(case[key], list):
                values[key] = cell  # some other kind of history, and so a variable
                del case[key]
            elif case[key] is MISSING:
                raise FileError(Finding(path, row.line, 'checks must be a JSON list, such as [{"contains": "refund"}]'))
    if isinstance(values.get("input"), str):
        case["input"] = values.pop("input")
    if "expected" in values:
        case["expected"] = values.pop("expected")
    if values.get("id") is not None:
        case["id"] = str(values["id"]).strip()
    if tags := values.get("tags"):
        case["tags"] = (
            [tag.strip() for tag in re.split("[,;|]", tags) if tag.strip()] if isinstance(tags, str) else tags
        )
    # `promptramp cases` puts a user's value in the `vars` column, where it never names a file.
    return case | as_plain_data({"vars": more}) | {"vars": values | more}


def _assign_ids(cases: list[Any]) -> None:
    """Give each case without an id one that is derived from its inputs.

    With ids by position, removing a case would show all the cases below it as changed.
    """
    seen = Counter[str]()
    for case in cases:
        if isinstance(case, dict) and case.get("id") is None:
            variables = case.get("vars") if isinstance(case.get("vars"), dict) else None
            asked = {name: value for name, value in (variables or {}).items() if name not in ("expected", "tags")}
            longest = max(_texts_in(case.get("input"), *(asked[name] for name in sorted(asked))), key=len, default="")
            words = "-".join(re.findall(r"\w+", longest[:100].lower())[:5])[:40] or "case"
            name = f"{words}-{fingerprint([case.get('input'), case.get('history'), asked])[:6]}"
            seen[name] += 1
            case["id"] = name if seen[name] == 1 else f"{name}-{seen[name]}"


def _texts_in(*values: Any) -> Iterator[str]:
    return (value for value in values if isinstance(value, str))
