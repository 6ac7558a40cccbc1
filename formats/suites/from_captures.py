"""Turns captured inputs into cases, and adds them to a suite's file."""

import json
import re
from collections.abc import Mapping, Sequence
from io import StringIO
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from domain.evals.checks import Check
from formats.parsing import tables
from formats.parsing.diagnostics import FileError, Finding
from formats.parsing.document import parse_document
from formats.parsing.encoding import read_text
from formats.suites.drafts import draft_of, keep
from formats.suites.named_files import as_plain_data
from formats.suites.reader import MAX_BYTES, files_of, load_suite
from formats.suites.table_rows import add_to_table
from promptramp._core.tool_exchanges import Exchange, split_tool_loop


def case_of(capture: Mapping[str, Any], checks: Sequence[Any]) -> dict[str, Any] | None:
    """Return the case for a capture, or None if the turns before its tool loop are more than one user text."""
    turns, exchanges = split_tool_loop(capture["turns"])
    if len(turns) > 1 or any(turn.get("role") != "user" or not isinstance(turn.get("content"), str) for turn in turns):
        return None
    case = {
        "id": f"call-{capture['call']}",
        "vars": capture["variables"],
        "input": turns[0]["content"] if turns else None,
        "tool_results": _tool_results(exchanges),
        "checks": list(checks),
        "tags": ["captured"],
    }
    return as_plain_data({key: value for key, value in case.items() if value})


def _tool_results(exchanges: list[Exchange]) -> dict[str, Any] | list[Exchange]:
    """Return a result for each tool's name, or the whole list if a tool was called more than once."""
    by_name = {exchange["name"]: exchange["result"] for exchange in exchanges}
    return by_name if len(by_name) == len(exchanges) else exchanges


def as_yaml(data: Any) -> str:
    yaml = YAML()
    yaml.width, yaml.representer.ignore_aliases = 4096, lambda _: True
    yaml.dump(data, text := StringIO())
    return text.getvalue()


def add_to_suite(path: Path, cases: Sequence[dict[str, Any]]) -> int:
    """Add the cases that are new, and return their count. The file changes only if the result is a valid suite."""
    if (table := (files_of(path) if path.exists() else [path])[-1]).suffix.lower() in tables.SUFFIXES:
        return add_to_table(table, cases, shared_checks(path))
    text = read_text(path, MAX_BYTES) if path.exists() else None
    is_yaml = path.suffix.lower() in (".yaml", ".yml")
    data = parse_document(text, path, MAX_BYTES).data if is_yaml and text is not None else {"cases": []}
    if not is_yaml or not isinstance(data, dict) or not isinstance(data.get("cases"), list):
        raise FileError(Finding(path, None, "must be a table, or a YAML suite with `cases`, for more to be added"))
    known = {str(case.get("id")) for case in data["cases"] if isinstance(case, dict)}
    if new := [case for case in cases if case["id"] not in known]:
        with draft_of(path, as_yaml({"cases": new}) if text is None else _with_cases(text, new, path)) as draft:
            load_suite(draft)
            keep(draft, path)
    return len(new)


def shared_checks(path: Path) -> Sequence[Check]:
    """Return the checks that a suite applies to every case."""
    if not path.exists() or path.suffix.lower() in tables.SUFFIXES:
        return ()
    document = parse_document(read_text(path, MAX_BYTES), path, MAX_BYTES)
    return load_suite(path).checks if isinstance(document.data, dict) and document.data.get("checks") else ()


def _with_cases(text: str, cases: Sequence[dict[str, Any]], path: Path) -> str:
    """Insert cases into a suite's text. Loading and dumping the file would respell values, and so change its cases."""
    text = text if text.endswith("\n") else text + "\n"
    try:
        listed = next(value for key, value in YAML(typ="base", pure=True).compose(text).value if key.value == "cases")
    except (YAMLError, StopIteration):
        raise FileError(Finding(path, None, "is written in a way that cases cannot be added to")) from None
    if listed.flow_style:
        place = text.index("[", listed.start_mark.index) + 1
        return text[:place] + "".join(json.dumps(case, ensure_ascii=False) + ", " for case in cases) + text[place:]
    place = text.rfind("\n", 0, listed.end_mark.index) + 1
    dash = re.compile(r"^ *(?=-\s)", re.MULTILINE).search(text, text.rfind("\n", 0, listed.start_mark.index) + 1)
    added = "".join(f"{dash[0] if dash else ''}{line}\n" for line in as_yaml(list(cases)).split("\n")[:-1])
    return text[:place] + added + text[place:]
