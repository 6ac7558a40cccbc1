"""Converts the message objects of the providers' SDKs into plain turns that their APIs take back."""

from collections.abc import Mapping
from typing import Any

from promptramp._core.reply_types import field


def as_turn(message: Any) -> Any:
    """Returns a turn as a dict. Anything that is neither a mapping nor an SDK's object is returned unchanged."""
    if isinstance(message, Mapping):
        turn = dict(message)
        if isinstance(turn.get("content"), list):
            turn["content"] = [plain(block) for block in turn["content"]]
        return turn
    if not hasattr(message, "model_dump"):
        return message
    if hasattr(message, "stop_reason"):
        return anthropic_turn(message)
    return chat_turn(message) if hasattr(message, "refusal") else plain(message)


def anthropic_turn(message: Any) -> dict[str, Any]:
    content = field(message, "content")
    return {"role": "assistant", "content": content if isinstance(content, str) else [plain(part) for part in content]}


def chat_turn(message: Any) -> dict[str, Any]:
    """Keeps a compatible server's own fields, since some need their reasoning sent back."""
    turn = {"role": "assistant", "content": None} | _without(plain(message), "annotations", "parsed", "tool_calls")
    if calls := field(message, "tool_calls"):
        turn["tool_calls"] = [_chat_tool_call(plain(call)) for call in calls]
    return turn


def plain(value: Any) -> Any:
    """Dumps an SDK's object as that SDK would send it, without the fields that its parsing helpers add."""
    if not hasattr(value, "model_dump"):
        return value
    added = getattr(value, "__api_exclude__", None)
    return value.model_dump(mode="json", by_alias=True, exclude_none=True, exclude=added, warnings=False)


def _chat_tool_call(call: dict[str, Any]) -> dict[str, Any]:
    function = {"function": _without(call["function"], "parsed_arguments")} if "function" in call else {}
    return {"type": "function"} | _without(call, "index") | function


def _without(fields: Mapping[str, Any], *names: str) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if name not in names}
