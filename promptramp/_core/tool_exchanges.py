"""Reads the tool calls and results at the end of a conversation, in any API's shape."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from promptramp._core.replies import ToolCall
from promptramp._core.reply_types import field, label, parsed_arguments, text_of
from promptramp._core.tool_requests import tool_result_turns

Turn = dict[str, Any]
Exchange = dict[str, Any]
"""A tool's `name`, the `arguments` that it was called with, and its `result` as text."""


def split_tool_loop(turns: Sequence[Turn]) -> tuple[list[Turn], list[Exchange]]:
    """Returns the turns before the tool loop that ends a conversation, and the loop's answered calls."""
    start = len(turns)
    while start and _can_be_in_a_loop(turns[start - 1]):
        start -= 1
    calls: dict[str | None, ToolCall] = {}
    exchanges: list[Exchange] = []
    for turn in turns[start:]:
        calls |= {call.id: call for call in _calls_in(turn)}
        for call_id, result in _results_in(turn):
            if call := calls.get(call_id):
                exchanges.append({"name": call.name, "arguments": call.arguments, "result": _text(result)})
    return (list(turns[:start]), exchanges) if exchanges else (list(turns), [])


def turns_of(exchanges: Iterable[Mapping[str, Any]]) -> list[Turn]:
    """Writes exchanges as turns of OpenAI's chat API, which `split_tool_loop` reads back."""
    turns: list[Turn] = []
    for number, exchange in enumerate(exchanges):
        call = ToolCall(exchange["name"], json.dumps(exchange.get("arguments"), ensure_ascii=False), f"call_{number}")
        written = {"id": call.id, "type": "function", "function": {"name": call.name, "arguments": call.arguments}}
        turns.append({"role": "assistant", "content": None, "tool_calls": [written]})
        turns += tool_result_turns("chat", [(call, exchange["result"])])
    return turns


def _can_be_in_a_loop(turn: Turn) -> bool:
    if turn.get("role") == "user":
        return 0 < len(_results_in(turn)) == len(turn["content"])
    return turn.get("role") in ("assistant", "tool", None)


def _calls_in(turn: Turn) -> list[ToolCall]:
    found = [(block, block.get("input"), label(block, "id")) for block in _blocks(turn, "tool_use")]
    if turn.get("type") == "function_call":
        found.append((turn, parsed_arguments(turn.get("arguments")), label(turn, "call_id")))
    for call in turn["tool_calls"] if isinstance(turn.get("tool_calls"), list) else ():
        function = field(call, "function")
        found.append((function, parsed_arguments(field(function, "arguments")), label(call, "id")))
    return [ToolCall(name, arguments, call_id) for call, arguments, call_id in found if (name := label(call, "name"))]


def _results_in(turn: Turn) -> list[tuple[str | None, Any]]:
    if turn.get("role") == "tool":
        return [(label(turn, "tool_call_id"), turn.get("content"))]
    if turn.get("type") == "function_call_output":
        return [(label(turn, "call_id"), turn.get("output"))]
    return [(label(block, "tool_use_id"), block.get("content")) for block in _blocks(turn, "tool_result")]


def _blocks(turn: Turn, kind: str) -> list[dict[str, Any]]:
    blocks = turn["content"] if isinstance(turn.get("content"), list) else []
    return [block for block in blocks if isinstance(block, dict) and block.get("type") == kind]


def _text(result: Any) -> str:
    """Returns a result's text, leaving out any images."""
    return "".join(label(part, "text") or "" for part in result) if isinstance(result, list) else text_of(result)
