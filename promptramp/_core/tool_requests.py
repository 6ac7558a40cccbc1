"""Writes a version's tools, its `tool_choice` and the results of tool calls in each API's shape."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from typing import Any, NamedTuple

from promptramp._core.anthropic_schema import for_anthropic
from promptramp._core.errors import RenderError
from promptramp._core.model_traits import Api, cache_marker
from promptramp._core.openai_schema import closed
from promptramp._core.templates import as_text

SERVER_TOOLS: dict[str, Api] = {
    "web_search_20250305": "anthropic",
    "web_search_20260209": "anthropic",
    "web_search_20260318": "anthropic",
    "code_execution_20250825": "anthropic",
    "code_execution_20260120": "anthropic",
    "code_execution_20260521": "anthropic",
    "web_search": "responses",
}
"""The types of the tools that a provider runs itself, each with the API that has it."""

_MODES = {"auto": "auto", "none": "none", "required": "required", "any": "required"}


class ToolChoice(NamedTuple):
    mode: str
    """`auto`, `none` or `required`."""
    name: str | None = None
    """The one tool that must be called."""
    one_at_a_time: bool = False


def read_tool_choice(written: object) -> ToolChoice | None:
    """Reads a `tool_choice` in any API's shape. Returns None for a shape that the APIs do not share."""
    fields = written if isinstance(written, Mapping) else {"type": written}
    kind, one_at_a_time = fields.get("type"), fields.get("disable_parallel_tool_use") is True
    if not isinstance(kind, str) or fields.keys() - {"type", "name", "function", "disable_parallel_tool_use"}:
        return None
    named = fields.get("function", fields)
    name = named.get("name") if isinstance(named, Mapping) else None
    if kind in _MODES and name is None:
        return ToolChoice(_MODES[kind], None, one_at_a_time)
    is_named = kind in ("tool", "function") and isinstance(name, str)
    return ToolChoice("required", name, one_at_a_time) if is_named else None


def tool_arguments(content: Mapping[str, Any], api: Api) -> dict[str, Any]:
    """Returns a request's `tools`, and its `tool_choice` if that can be translated."""
    arguments: dict[str, Any] = {}
    if content["tools"]:
        arguments["tools"] = [_tool(tool, api) for tool in deepcopy(content["tools"])]
    if (written := content["parameters"].get("tool_choice")) and (choice := read_tool_choice(written)):
        arguments |= _choice(choice, api)
    return arguments


def _choice(choice: ToolChoice, api: Api) -> dict[str, Any]:
    written: Any
    if api == "anthropic":
        written = {"type": "any" if choice.mode == "required" else choice.mode}
        written |= {"type": "tool", "name": choice.name} if choice.name else {}
        written |= {"disable_parallel_tool_use": True} if choice.one_at_a_time and choice.mode != "none" else {}
        return {"tool_choice": written}
    named = {"name": choice.name}
    written = {"type": "function", **({"function": named} if api == "chat" else named)} if choice.name else choice.mode
    return {"tool_choice": written} | ({"parallel_tool_calls": False} if choice.one_at_a_time else {})


def _tool(tool: dict[str, Any], api: Api) -> dict[str, Any]:
    marker = cache_marker(api, None) if tool.pop("cache", False) else {}
    if "type" in tool:
        return _server_tool(tool, api) | marker
    # Every provider requires the type, which a version published by 0.1.0 may lack.
    schema, is_strict = {"type": "object"} | tool["input_schema"], tool.get("strict", False)
    schema = tool["input_schema"] if "type" in tool["input_schema"] else schema
    if api == "anthropic":
        return tool | {"input_schema": for_anthropic(schema) if is_strict else schema} | marker
    function = {"name": tool["name"], "description": tool["description"]}
    function["parameters"] = closed(schema) if is_strict else schema
    if api == "responses":
        return {"type": "function", **function, "strict": is_strict}  # here, a tool is strict unless it says otherwise
    return {"type": "function", "function": function | ({"strict": True} if is_strict else {})}


def _server_tool(tool: dict[str, Any], api: Api) -> dict[str, Any]:
    if SERVER_TOOLS.get(tool["type"]) != api:
        raise RenderError(f'the server tool "{tool["type"]}" is not in the {api} API')
    if api == "responses":
        del tool["name"]
        if domains := tool.pop("allowed_domains", None):
            tool["filters"] = {"allowed_domains": domains}
    return tool


def tool_result_turns(api: Api, results: Iterable[tuple[Any, object]]) -> list[dict[str, Any]]:
    """Returns the turns that answer a reply's tool calls, from pairs of a `ToolCall` and its result."""
    texts = [(call.id, "null" if result is None else as_text(result)) for call, result in results]
    if api == "chat":
        return [{"role": "tool", "tool_call_id": call, "content": text} for call, text in texts]
    if api == "responses":
        return [{"type": "function_call_output", "call_id": call, "output": text} for call, text in texts]
    blocks = [{"type": "tool_result", "tool_use_id": call, "content": text} for call, text in texts]
    return [{"role": "user", "content": blocks}] if blocks else []
