"""Converts an output schema to the subset of JSON Schema that Anthropic's structured output accepts.

Anthropic requires every object to be closed, and rejects bounds such as `maximum`. Bounds move into the description,
where the model reads them. The reply is still checked against the whole schema.
"""

import json
from copy import deepcopy
from typing import Any

_SUPPORTED_KEYWORDS = {"type", "enum", "const", "required", "title", "description", "$ref"}
_FORMATS = ("date-time", "time", "date", "duration", "email", "hostname", "uri", "ipv4", "ipv6", "uuid")


def for_anthropic(schema: Any) -> Any:
    if not isinstance(schema, dict):
        return schema
    sent: dict[str, Any] = {}
    described = {}
    for key, value in schema.items():
        if key in ("properties", "$defs", "definitions") and isinstance(value, dict):
            sent[key] = {name: for_anthropic(inner) for name, inner in value.items()}
        elif key in ("anyOf", "allOf") or (key == "oneOf" and "anyOf" not in schema):
            sent["allOf" if key == "allOf" else "anyOf"] = [for_anthropic(inner) for inner in value]
        elif key == "items" and isinstance(value, dict):
            sent[key] = for_anthropic(value)
        elif (
            key in _SUPPORTED_KEYWORDS
            or (key == "format" and value in _FORMATS)
            or (key == "minItems" and value in (0, 1))
        ):
            sent[key] = deepcopy(value)
        elif key != "additionalProperties" and not key.startswith("$"):
            described[key] = value
    if "properties" in sent or "object" in sent.get("type", ""):
        sent["additionalProperties"] = False
    if described:
        sent["description"] = f"{sent.get('description', '')} {json.dumps(described, ensure_ascii=False)}".lstrip()
    return sent
