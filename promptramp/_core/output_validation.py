"""Decides whether a reply is an invalid output, for live calls and shadow runs alike."""

import json
from collections.abc import Mapping
from functools import cache
from typing import Any, Literal, NamedTuple

from promptramp._core.late_imports import late_import
from promptramp._core.replies import Reply

InvalidReason = Literal["empty", "cut_off", "not_json", "schema"]


class Validity(NamedTuple):
    invalid: bool | None
    """None when the reply cannot be judged: an error, a refusal, or a schema that cannot be applied."""
    reason: InvalidReason | None = None


_VALID = Validity(False)


def validity_of(content: Mapping[str, Any], reply: Reply) -> Validity:
    """Judges a reply: it is invalid if it is cut off, is empty, or breaks its version's output format or schema."""
    if reply.error is not None or (reply.refused and not reply.cut_off):
        return Validity(None)
    if reason := incompleteness_of(reply):
        return Validity(True, reason)
    if content["output_format"] != "json" or reply.tool_calls or reply.has_other_output:
        return _VALID
    try:
        output = json.loads(reply.text, parse_constant=_not_json)
    except (ValueError, RecursionError):
        return Validity(True, "not_json")
    try:
        is_broken = (schema := content["output_schema"]) is not None and prepare().violation(schema, output) is not None
    except Exception:
        return Validity(None)
    return Validity(True, "schema") if is_broken else _VALID


def incompleteness_of(reply: Reply) -> Literal["empty", "cut_off"] | None:
    """Returns why a reply is invalid whatever its version promises. A refusal or a tool call needs no text."""
    if reply.cut_off:
        return "cut_off"
    return None if reply.text.strip() or reply.refused or reply.tool_calls or reply.has_other_output else "empty"


def is_invalid(content: Mapping[str, Any], reply: Reply) -> bool | None:
    return validity_of(content, reply).invalid


@cache
def prepare() -> Any:
    """Imports the slow validation modules. Called when a schema arrives, to spare the app's first request."""
    late_import("jsonschema")
    return late_import("promptramp._core.json_schema")


def _not_json(word: str) -> None:
    raise ValueError(word)
