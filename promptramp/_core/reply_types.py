"""Defines the shape that every reply is read into, and the lenient access to fields that the readers share."""

import json
from collections.abc import Callable
from typing import Any, NamedTuple


class ToolCall(NamedTuple):
    name: str
    arguments: Any
    id: str | None = None


class Reply(NamedTuple):
    text: str
    model: str | None = None
    input_tokens: int | None = None
    """All input, including what was read from or written to the prompt cache."""
    output_tokens: int | None = None
    refused: bool = False
    cut_off: bool = False
    tool_calls: tuple[ToolCall, ...] = ()
    cache_read_tokens: int = 0
    cache_write_tokens: int = 0
    error: str | None = None
    """The provider's message, when it answered HTTP 200 with an error."""
    turns: tuple[dict[str, Any], ...] = ()
    """The assistant's turns in its API's own shape, to append to the next request. Empty when the reply is final."""
    has_other_output: bool = False
    """Whether it holds something other than text or a tool call, such as an image, audio or a paused turn."""


def field(value: Any, *path: str) -> Any:
    """Follows a path through objects or dicts. Returns None at the first missing step."""
    for name in path:
        if value is None:
            break
        if isinstance(value, dict):
            value = value.get(name)
        # A missing attribute is slow on a pydantic model, and most of the fields asked for are optional.
        elif (extra := getattr(value, "__pydantic_extra__", None)) is not None:
            value = value.__dict__.get(name, extra.get(name))
        else:
            value = getattr(value, name, None)
    return value


def fields_of(value: Any) -> Callable[[str], Any]:
    """Returns `field` for one value. It is several times quicker for a value that has many fields to read."""
    if isinstance(value, dict):
        return value.get
    if (extra := getattr(value, "__pydantic_extra__", None)) is not None:
        fields: dict[str, Any] = extra | value.__dict__ if extra else value.__dict__
        return fields.get
    return lambda name: getattr(value, name, None)


def count(value: Any, *path: str) -> int | None:
    return as_count(field(value, *path))


def as_count(found: Any) -> int | None:
    return found if isinstance(found, int) and found >= 0 else None


def label(value: Any, *path: str) -> str | None:
    return as_label(field(value, *path))


def as_label(found: Any) -> str | None:
    return found if isinstance(found, str) and found else None


def text_of(content: Any) -> str:
    """Returns the text of a string or a list of parts, leaving out reasoning."""
    if content is None or isinstance(content, str):
        return content or ""
    return "".join(map(_text_of_part, content if isinstance(content, (list, tuple)) else [content]))


def _text_of_part(part: Any) -> str:
    if isinstance(part, str):
        return part
    get = fields_of(part)
    return (get("type") in ("text", "output_text", None) and as_label(get("text"))) or ""


def parsed_arguments(arguments: Any) -> Any:
    """Parses a tool call's arguments. Those that are not valid JSON, as when they were cut off, stay text."""
    if arguments is not None and not isinstance(arguments, str):
        return arguments
    try:
        return json.loads(arguments or "{}")
    except (ValueError, RecursionError):
        return arguments
