"""Parses a model's output as JSON, and finds and compares its fields."""

import json
import re
from typing import Any

_STEP = re.compile(r"\[(\d{1,9})\]|([^.\[\]]+)")

MISSING: Any = object()


def parse(text: str) -> Any:
    """Parses JSON, or returns MISSING. It is as strict as an app's parser, so a code fence makes the text invalid."""
    try:
        return json.loads(text, parse_constant=int)  # int() refuses NaN and Infinity
    except (ValueError, RecursionError):
        return MISSING


def field_of(data: Any, path: str) -> Any:
    """Returns the value at a path such as `items[0].name`, or MISSING."""
    for index, key in _STEP.findall(path.removeprefix("$.")):
        if isinstance(data, dict) and key and key in data:
            data = data[key]
        elif isinstance(data, list) and re.fullmatch(r"[0-9]{1,9}", index or key) and int(index or key) < len(data):
            data = data[int(index or key)]
        else:
            return MISSING
    return data


def same(expected: Any, found: Any) -> bool:
    """Compares JSON values.

    True never equals 1. A table's cells have no types, so expected text also matches the value that it spells.
    """
    if isinstance(expected, str) and not isinstance(found, str):
        expected = parse(expected.lower() if isinstance(found, bool) else expected)
    if isinstance(expected, dict) and isinstance(found, dict):
        return expected.keys() == found.keys() and all(same(expected[key], found[key]) for key in expected)
    if isinstance(expected, list) and isinstance(found, list):
        return len(expected) == len(found) and all(map(same, expected, found))
    return found is not MISSING and isinstance(expected, bool) == isinstance(found, bool) and expected == found
