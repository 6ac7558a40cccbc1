"""Turns captured inputs into cases, and adds them to a suite's file."""

import json
import re
from collections.abc import Mapping, Sequence
from io import StringIO
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from formats.parsing.diagnostics import FileError, Finding
from formats.parsing.document import parse_document
from formats.parsing.encoding import read_text
from formats.suites.reader import MAX_BYTES, load_suite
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
    return {key: value for key, value in case.items() if value}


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
    """Add the cases whose ids are new, and return their count. The file changes only if the result is a valid suite."""
    text = read_text(path, MAX_BYTES) if path.exists() else None
    is_yaml = path.suffix.lower() in (".yaml", ".yml")
    data = parse_document(text, path, MAX_BYTES).data if is_yaml and text is not None else {"cases": []}
    if not is_yaml or not isinstance(data, dict) or not isinstance(data.get("cases"), list):
        raise FileError(Finding(path, None, "must be a YAML suite that lists its own cases, for more to be added"))
    known = {str(case.get("id")) for case in data["cases"] if isinstance(case, dict)}
    if new := [case for case in cases if case["id"] not in known]:
        _replace_if_valid(path, as_yaml({"cases": new}) if text is None else _with_cases(text, new, path))
    return len(new)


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


def _replace_if_valid(path: Path, text: str) -> None:
    real, temporary = path.resolve(), None
    try:
        with NamedTemporaryFile("w", encoding="utf-8", dir=real.parent, suffix=".yaml", delete=False) as file:
            temporary = Path(file.name)
            file.write(text)
        load_suite(temporary)
        if real.exists():
            temporary.chmod(real.stat().st_mode)
        temporary.replace(real)
    except FileError as error:
        cause = str(error).replace(str(temporary), "the result")
        raise FileError(Finding(path, None, f"was not changed, since it would not be a valid suite. {cause}")) from None
    except OSError as error:
        raise FileError(Finding(path, None, f"cannot be written: {error.strerror}")) from None
    finally:
        if temporary:
            temporary.unlink(missing_ok=True)
