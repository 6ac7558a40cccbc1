"""Checks a reply against its version's output format and schema."""

import json
from collections.abc import Mapping
from functools import cache
from typing import Any

from promptramp._core.late_imports import late_import
from promptramp._core.replies import Reply


def is_invalid(content: Mapping[str, Any], reply: Reply) -> bool | None:
    """Returns whether the reply breaks its version's output format or schema.

    Returns None if no check applies: free text, a refusal, a tool call, or a schema that cannot be applied.
    """
    if content["output_format"] != "json" or reply.refused or reply.tool_calls:
        return None
    try:
        output = json.loads(reply.text, parse_constant=_not_json)
    except (ValueError, RecursionError):
        return True
    if content["output_schema"] is None:
        return False
    try:
        return prepare().violation(content["output_schema"], output) is not None
    except Exception:
        return None


@cache
def prepare() -> Any:
    """Imports the slow validation modules. Called when a schema arrives, to spare the app's first request."""
    late_import("jsonschema")
    return late_import("promptramp._core.json_schema")


def _not_json(word: str) -> None:
    raise ValueError(word)
