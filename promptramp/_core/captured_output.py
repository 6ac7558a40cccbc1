"""Fits a captured reply to the size limits and mends text that cannot be stored, for the SDK and the service alike."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from promptramp._core.limits import MAX_OUTPUT_BYTES, MAX_TOOL_ARGUMENT_BYTES, MAX_TOOL_CALLS

_MAX_TOOL_NAME = 200


def fit_output(text: str, tool_calls: Sequence[Mapping[str, Any]], is_truncated: bool) -> dict[str, Any]:
    """Returns a capture's output fields. Whatever is left out, `output_truncated` says so."""
    kept = _storable(text[:MAX_OUTPUT_BYTES]).encode()[:MAX_OUTPUT_BYTES].decode(errors="ignore")
    calls, room = [], MAX_TOOL_ARGUMENT_BYTES
    for call in tool_calls[:MAX_TOOL_CALLS]:
        arguments, size = _arguments_within(call.get("arguments"), room)
        calls.append({"name": _storable(str(call.get("name"))[:_MAX_TOOL_NAME]), "arguments": arguments})
        room -= size
    lacks_calls = len(calls) < len(tool_calls) or any(call["arguments"] is None for call in calls)
    is_truncated = is_truncated or lacks_calls or len(kept) < len(text)
    return {"output": kept, "output_truncated": is_truncated, "tool_calls": calls}


def _arguments_within(arguments: Any, room: int) -> tuple[Any, int]:
    """Returns the arguments and their size, or None if they do not fit or are not JSON. Part of JSON is of no use."""
    try:
        mended = _mended(arguments)
        size = len(json.dumps(mended, ensure_ascii=False, allow_nan=False).encode())
    except (TypeError, ValueError, RecursionError):
        return None, 0
    return (mended, size) if size <= room else (None, 0)


def _mended(value: Any, depth_left: int = 50) -> Any:
    if not depth_left:
        raise ValueError("nested too deeply to store")
    if isinstance(value, Mapping):
        return {_storable(str(name)): _mended(item, depth_left - 1) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_mended(item, depth_left - 1) for item in value]
    return _storable(value) if isinstance(value, str) else value


def _storable(text: str) -> str:
    """Replaces each NUL and each half of a surrogate pair with a question mark."""
    return text.encode(errors="replace").decode().replace("\0", "?")
