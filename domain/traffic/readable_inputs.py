"""Puts a captured call's variables and turns into words, for people who read why a version failed."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from promptramp._core.content_blocks import is_media, is_text


def readable_inputs(variables: Mapping[str, Any] | None, turns: Sequence[Mapping[str, Any]]) -> list[tuple[str, str]]:
    """Returns a label and a text for each variable, and then for each turn."""
    return [*((name, _text(value)) for name, value in (variables or {}).items()), *map(_turn, turns)]


def _turn(turn: Mapping[str, Any]) -> tuple[str, str]:
    if "role" not in turn:  # an item of the Responses API
        return str(turn.get("type", "turn")), _text({key: part for key, part in turn.items() if key != "type"})
    parts = turn.get("content"), turn.get("tool_calls")
    return str(turn["role"]), "\n".join(_text(part) for part in parts if part)


def _text(value: Any) -> str:
    if isinstance(value, list) and any(is_text(item) or is_media(item) for item in value):
        return "\n".join(item["text"] if is_text(item) else _text(item) for item in value)
    short = _without_media(value)
    return short if isinstance(short, str) else json.dumps(short, ensure_ascii=False)


def _without_media(value: Any) -> Any:
    """Replaces each image or document with its kind, since its base64 would push the words out of view."""
    if is_media(value):
        return "[image]" if "image" in value["type"] else "[file]"
    if isinstance(value, Mapping):
        return {key: _without_media(part) for key, part in value.items()}
    return [*map(_without_media, value)] if isinstance(value, list) else value
