"""Converts promptfoo's tests into cases.

A test that cannot be checked as promptfoo checks it is refused, never dropped.
"""

import math
import re
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path
from typing import Any

from domain.evals.suite import MAX_CASES, TOO_MANY_CASES
from formats.parsing.diagnostics import FileError, Finding
from formats.parsing.document import Document, Place, parse_document
from formats.parsing.source_positions import SourcePosition
from formats.parsing.tables import TableRow
from promptramp._core.templates import as_text

_LISTS = {"contains-any", "contains-all", "icontains-any", "icontains-all"}
_LIMITS = {"latency": "max_latency_ms", "cost": "max_cost"}
_OLD_NAMES = {"fn": "javascript", "eval": "javascript", "grade": "llm-rubric"}
# In a CSV, a cell that starts with none of promptfoo's types is the expected output itself.
_CELL = re.compile(
    r"(not-)?(fn|eval|grade|javascript|python|ruby|webhook|equals|regex|starts-with|i?contains(?:-[a-z]+)?|is-[a-z-]+"
    r"|llm-rubric|latency|cost|similar(?::(?:cosine|dot|euclidean))?|levenshtein|perplexity(?:-score)?|rouge-[nls]|bleu"
    r"|gleu|meteor|classifier|moderation|factuality|g-eval|pi|guardrails|finish-reason|word-count|select-best|max-score"
    r"|(?:answer|context|conversation|model-graded|trace|trajectory|tool-call|search)[-:][a-z0-9-]+)"
    r"(?:\(([0-9]+(?:\.[0-9]+)?)\))?(?::(.*))?",
    re.DOTALL,
)
_HEADINGS = (
    "__expected",
    "__metadata",
    "__description",
    "__prefix",
    "__suffix",
    "__threshold",
    "__provider",
    "__config",
)
_ASSERTION_KEYS = {"type", "value", "metric", "weight", "threshold", "assert"}


class _Unsupported(Exception):
    def __init__(self, message: str, *place: str | int) -> None:
        super().__init__(message)
        self.place = place


def is_promptfoo(data: Any) -> bool:
    """Return whether a YAML or JSON file's data is a list of promptfoo's tests, or a promptfoo configuration."""
    if isinstance(data, dict):
        return "tests" in data and "cases" not in data
    keys = {key for test in data if isinstance(test, dict) for key in test} if isinstance(data, list) else set()
    return "assert" in keys or ("description" in keys and keys.isdisjoint({"checks", "expected"}))


def has_promptfoo_rows(rows: list[TableRow]) -> bool:
    return any(name == "assert" or name.startswith(_HEADINGS) for row in rows for name in row.values)


def from_document(document: Document, data: Any) -> Document:
    """Convert promptfoo's tests into a suite's document.

    From a configuration, only `tests` and `defaultTest` are read.
    """
    at: Place = ("tests",) if isinstance(data, dict) else ()
    tests, default = (data["tests"], data.get("defaultTest") or {}) if at else (data, {})
    if not isinstance(tests, list):
        raise document.error(at, "tests in another file are not followed. Name that file as the suite")
    try:
        shared = _parts(default)
    except _Unsupported as error:
        raise document.error(("defaultTest", *error.place), str(error)) from None
    return _suite(document.path, tests, lambda index, place: document.line_of((*at, index, *place)), shared)


def from_rows(path: Path, rows: list[TableRow], checks: list[Any]) -> Document:
    tests = [row.values if row.values.keys() & {"vars", "assert"} else _CsvRow(row.values) for row in rows]
    return _suite(path, tests, lambda index, _: rows[index].line, ({}, checks))


def _suite(path: Path, tests: list[Any], line_of: Callable[[int, Place], int], shared: tuple[Any, Any]) -> Document:
    cases, lines, refused, ids = list[Any](), dict[int, SourcePosition](), list[Finding](), set[str]()
    for index, test in enumerate(tests):
        try:
            found = _cases(test.as_test() if isinstance(test, _CsvRow) else test, shared[0], MAX_CASES - len(cases))
        except _Unsupported as error:
            refused.append(Finding(path, line_of(index, error.place), str(error)))
            continue
        for case in found:
            if (name := case.pop("id")) and name not in ids:
                ids.add(case.setdefault("id", name))
            lines[len(cases)] = SourcePosition(line_of(index, ()))
            cases.append(case)
    if refused:
        raise FileError(*refused)
    return Document(
        path,
        {"checks": shared[1], "cases": cases},
        SourcePosition(1, children={"cases": SourcePosition(1, children=lines)}),
    )


def _cases(test: Any, defaults: dict[str, Any], max_cases: int) -> list[dict[str, Any]]:
    """Return a test's cases. As in promptfoo, a variable that is a list of texts makes a case for each text."""
    values, checks = _parts(test)
    values = defaults | values
    choices = [v if isinstance(v, list) and v and isinstance(v[0], str) else [v] for v in values.values()]
    if math.prod(map(len, choices)) > max_cases:
        raise _Unsupported(f"the suite {TOO_MANY_CASES}")
    own = {"id": as_text(test.get("description")).strip()[:200], "tags": list(_tags(test.get("metadata")))}
    return [own | {"vars": dict(zip(values, chosen, strict=True)), "checks": checks} for chosen in product(*choices)]


def _parts(test: Any) -> tuple[dict[str, Any], list[Any]]:
    if not isinstance(test, dict):
        raise _Unsupported("a test is a mapping, with `vars` and `assert`. One in another file is not followed")
    _refuse_other_keys(test, {"vars", "assert", "description", "metadata"})
    values = test.get("vars") or {}
    if not isinstance(values, dict):
        raise _Unsupported("vars must be a mapping. Those in another file are not followed", "vars")
    for name, value in values.items():
        _refuse_a_reference(value, "vars", name)
    return values, list(_checks(test.get("assert") or [], "assert"))


def _refuse_other_keys(given: dict[str, Any], known: set[str], *place: str | int) -> None:
    for key in (key for key, value in given.items() if key not in known and value not in (None, {}, [])):
        inner = f" ({', '.join(map(str, given[key]))})" if key == "options" and isinstance(given[key], dict) else ""
        raise _Unsupported(f'"{key}"{inner} changes how promptfoo runs a test, and has no equivalent here', *place, key)


def _refuse_a_reference(value: Any, *place: str | int) -> None:
    for text in value if isinstance(value, list) else [value]:
        if isinstance(text, str) and text.startswith(("file://", "package:")):
            raise _Unsupported(f"{text[:100]} is not read or run, since a suite is data. Put its text here", *place)


def _tags(metadata: Any) -> Iterator[str]:
    for key, value in metadata.items() if isinstance(metadata, dict) else ():
        for one in value if isinstance(value, list) else [value]:
            yield as_text(one) if key == "tags" else f"{key}:{as_text(one)}"


def _checks(assertions: Any, *place: str | int) -> Iterator[Any]:
    if not isinstance(assertions, list):
        raise _Unsupported("assert must be a list", *place)
    for index, given in enumerate(assertions):
        at = (*place, index)
        if not isinstance(given, dict) or not isinstance(given.get("type"), str):
            raise _Unsupported('an assertion is a mapping with a "type". A "$ref" is not followed', *at)
        kind = given["type"].removeprefix("not-")
        if given["type"] == "assert-set":
            found = list(_checks(given.get("assert"), *at, "assert"))
        else:
            check = _check(kind, given, at)
            found = [check if kind == given["type"] else {"not": check}]
        _refuse_other_keys(given, _ASSERTION_KEYS - (set() if kind in _LIMITS else {"threshold"}), *at)
        if given.get("weight") == 0:
            raise _Unsupported("an assertion of weight 0 always passes, and has no equivalent here", *at)
        yield from found


def _check(kind: str, given: dict[str, Any], at: Place) -> dict[str, Any]:
    value = given.get("value")
    if kind == "is-json":
        _refuse_a_reference(value, *at)
        return {"json_schema": _schema(value, at)}
    if kind == "is-refusal":
        return {"refuses": True}
    if kind in _LIMITS:
        return {_LIMITS[kind]: given.get("threshold")}
    if kind not in {"equals", "contains", "icontains", "regex", "starts-with", "llm-rubric", *_LISTS}:
        advice = "Replace it with a `regex`, a `judge`, or a `python` check that the operator has installed"
        raise _Unsupported(f'the check "{kind}" cannot be run here. {advice}', *at)
    _refuse_a_reference(value, *at)
    if value is None or isinstance(value, dict) or (isinstance(value, list) and kind not in _LISTS):
        raise _Unsupported(f'the check "{kind}" needs text as its value', *at)
    if kind == "starts-with":
        if "{{" in as_text(value):
            raise _Unsupported('the check "starts-with" cannot take a variable here. Write its text out', *at)
        return {"regex": rf"\A{re.escape(as_text(value))}"}
    words = [as_text(one) for one in value] if isinstance(value, list) else _split(as_text(value))
    key = "judge" if kind == "llm-rubric" else kind.removeprefix("i").replace("-", "_")
    return {key: words if kind in _LISTS else as_text(value)} | ({"ignore_case": True} if kind[0] == "i" else {})


def _schema(value: Any, at: Place) -> Any:
    try:
        return (
            parse_document(value, Path(), len(value) * 10).data if isinstance(value, str) and value else value
        ) or {}
    except FileError as error:
        raise _Unsupported(f"the schema of is-json: {error.findings[0].message}", *at) from None


def _split(text: str) -> list[str]:
    """Split at commas that are neither escaped with a backslash nor inside quotes."""
    parts = (part.strip() for part in re.findall(r'\s*"[^"]*"\s*(?=,|\Z)|(?:\\,|[^,])+', text))
    return [part[1:-1] if re.fullmatch(r'".*"', part) else part.replace("\\,", ",") for part in parts if part]


class _CsvRow:
    """A row of a CSV, in which a heading that starts with `__` is not a variable."""

    def __init__(self, values: dict[str, Any]) -> None:
        self._values = values

    def as_test(self) -> dict[str, Any]:
        test: dict[str, Any] = {"vars": {}, "assert": [], "metadata": {}}
        for name, cell in self._values.items():
            if name.startswith("_expected"):
                raise _Unsupported(f'"{name}" would be a variable. For a check, write "_{name}"')
            if not name.startswith("__"):
                test["vars"][name] = "" if cell is None else cell
            elif cell is None or name == "__metric":
                continue
            elif name.startswith("__expected"):
                test["assert"].append(_assertion(as_text(cell).strip()))
            elif name.startswith("__metadata:"):
                key = name.removeprefix("__metadata:")
                test["metadata"][key.removesuffix("[]")] = _split(as_text(cell)) if key.endswith("[]") else cell
            else:
                test["description" if name == "__description" else name] = cell
        return test


def _assertion(cell: str) -> dict[str, Any]:
    if (found := _CELL.fullmatch(cell)) is None:
        return {"type": "equals", "value": cell}
    negation, kind, threshold, value = found.groups()
    assertion = {"type": (negation or "") + _OLD_NAMES.get(kind, kind), "value": value and value.strip()}
    return assertion | {"threshold": threshold and float(threshold)}
