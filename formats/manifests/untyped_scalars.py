"""Keeps scalars such as `010` as they were written in a manifest's defaults and examples.

Those fields take any kind of value, so the Pydantic model cannot tell where text is meant.
"""

from typing import Any

from formats.parsing.document import Document
from promptramp._core.templates import as_text


def with_text_as_written(document: Document) -> dict[str, Any]:
    data, typed = dict(document.data), set[str]()
    for key in ("variables", "examples"):
        if isinstance(data.get(key), list):
            data[key] = [dict(item) if isinstance(item, dict) else item for item in data[key]]
    for index, variable in _mappings_in(data.get("variables")):
        kind = variable.get("type", "any")
        if kind not in ("string", "any", "content"):
            typed.add(str(variable.get("name")))
            continue
        for key in variable.keys() & {"default", "choices"}:
            value = document.as_written(("variables", index, key))
            variable[key] = value if kind == "any" else _text(value, each=key == "choices")
    is_json = data.get("output_format") == "json" or "output_schema" in data
    for index, example in _mappings_in(data.get("examples")):
        if isinstance(given := example.get("input"), dict):
            kept = {name: value for name, value in given.items() if name in typed}
            example["input"] = document.as_written(("examples", index, "input")) | kept
        if "output" in example and not is_json:
            example["output"] = document.as_written(("examples", index, "output"))
    return data


def _mappings_in(items: Any) -> list[tuple[int, dict[str, Any]]]:
    return [(n, item) for n, item in enumerate(items) if isinstance(item, dict)] if isinstance(items, list) else []


def _text(value: Any, each: bool) -> Any:
    if each:
        return [_text(member, False) for member in value] if isinstance(value, list) else value
    return as_text(value) if isinstance(value, int | float) else value
