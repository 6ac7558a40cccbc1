"""Prepares a schema for OpenAI's strict mode, which requires every object to be closed."""

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

_Place = tuple[str | int, ...]


def subschemas(schema: Any, place: _Place = ()) -> Iterator[tuple[_Place, dict[str, Any]]]:
    """Yields a schema and the schemas in it, with their places, as far as strict mode reads them."""
    if not isinstance(schema, dict):
        return
    yield place, schema
    yield from subschemas(schema.get("items"), (*place, "items"))
    for key in ("properties", "$defs", "definitions", "anyOf"):
        members = schema.get(key)
        pairs = (
            members.items() if isinstance(members, dict) else enumerate(members if isinstance(members, list) else ())
        )
        for name, inner in pairs:
            yield from subschemas(inner, (*place, key, name))


def closed(schema: dict[str, Any]) -> dict[str, Any]:
    result = deepcopy(schema)
    for _, inner in subschemas(result):
        if "properties" in inner or "object" in inner.get("type", ""):
            inner["additionalProperties"] = False
            inner.setdefault("properties", {})
            inner.setdefault("required", [])
    return result
