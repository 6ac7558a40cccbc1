"""Builds requests for the providers' SDKs and reads their replies. Pure, so apps and the gate send the same."""

import json
from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any, NamedTuple

from promptramp._core.anthropic_schema import for_anthropic
from promptramp._core.errors import RenderError
from promptramp._core.rendering import Message

DEFAULT_MAX_TOKENS = 1024
"""Anthropic requires a limit."""

# Allow-lists, because the SDKs' other arguments can name a header, an account or a remote server.
PARAMETERS: dict[str, frozenset[str]] = {
    "anthropic": frozenset({"max_tokens", "stop", "stop_sequences", "thinking", "effort", "tool_choice"}),
    "openai": frozenset(
        {"max_tokens", "max_completion_tokens", "stop", "stop_sequences", "temperature", "top_p", "seed"}
        | {"frequency_penalty", "presence_penalty", "logit_bias", "reasoning_effort", "verbosity"}
        | {"tool_choice", "parallel_tool_calls"}
    ),
}
"""What each provider is sent. Any other parameter stays in the version, and is left out of the request."""


class ToolCall(NamedTuple):
    name: str
    arguments: Any


class Reply(NamedTuple):
    text: str
    model: str | None = None
    input_tokens: int | None = None
    output_tokens: int | None = None
    refused: bool = False
    cut_off: bool = False
    tool_calls: tuple[ToolCall, ...] = ()


def anthropic_request(content: Mapping[str, Any], messages: Sequence[Message]) -> dict[str, Any]:
    request = {"max_tokens": DEFAULT_MAX_TOKENS} | _base_request(content, "anthropic", stop="stop_sequences")
    messages = _with_user_turn(messages)
    request["messages"] = [message for message in messages if message["role"] != "system"]
    if system := [message["content"] for message in messages if message["role"] == "system"]:
        request["system"] = _system(system)
    if content["tools"]:
        request["tools"] = deepcopy(content["tools"])
    output = {"effort": request.pop("effort")} if "effort" in request else {}
    if content["output_schema"] is not None:
        output["format"] = {"type": "json_schema", "schema": for_anthropic(content["output_schema"])}
    return request | ({"output_config": output} if output else {})


def openai_request(content: Mapping[str, Any], messages: Sequence[Message]) -> dict[str, Any]:
    request = _base_request(content, "openai", stop="stop") | {"messages": _with_user_turn(messages)}
    if content["tools"]:
        request["tools"] = [
            {
                "type": "function",
                "function": {"name": t["name"], "description": t["description"], "parameters": t["input_schema"]},
            }
            for t in deepcopy(content["tools"])
        ]
    if content["output_schema"] is not None:
        schema = {"name": "output", "schema": deepcopy(content["output_schema"])}
        request["response_format"] = {"type": "json_schema", "json_schema": schema}
    elif content["output_format"] == "json":
        request["response_format"] = {"type": "json_object"}
    return request


def _base_request(content: Mapping[str, Any], provider: str, stop: str) -> dict[str, Any]:
    if content["model"] is None:
        raise RenderError("this version names no model, so no request can be built from it")
    request = {name: deepcopy(value) for name, value in content["parameters"].items() if name in PARAMETERS[provider]}
    spellings = request.pop("stop", None), request.pop("stop_sequences", None)
    if stops := spellings[0] or spellings[1]:
        request[stop] = [stops] if isinstance(stops, str) else stops
    return request | {"model": content["model"]}


def _system(parts: list[Any]) -> str | list[Any]:
    """Joins the system messages. A caller's own system turn may be a list of blocks, as for caching."""
    if all(isinstance(part, str) for part in parts):
        return "\n\n".join(parts)
    return [block for part in parts for block in ([{"type": "text", "text": part}] if isinstance(part, str) else part)]


def _with_user_turn(messages: Sequence[Message]) -> list[Message]:
    """Turns the last system message into a user turn if there are only system messages."""
    turns = list(messages)
    if turns and all(turn["role"] == "system" for turn in turns):
        turns[-1] = {"role": "user", "content": turns[-1]["content"]}
    return turns


def read_anthropic(message: Any) -> Reply:
    """Reads an Anthropic message, which may start with a thinking or tool block, and may have no text."""
    usage = message.usage
    # Anthropic counts cached input separately. Omitting it would make the arm with the warmer cache look shorter.
    cached = (getattr(usage, name, None) or 0 for name in ("cache_creation_input_tokens", "cache_read_input_tokens"))
    return Reply(
        text="".join(block.text for block in message.content if block.type == "text"),
        model=message.model,
        input_tokens=None if usage.input_tokens is None else usage.input_tokens + sum(cached),
        output_tokens=usage.output_tokens,
        refused=message.stop_reason == "refusal",
        cut_off=message.stop_reason in ("max_tokens", "model_context_window_exceeded"),
        tool_calls=tuple(ToolCall(block.name, block.input) for block in message.content if block.type == "tool_use"),
    )


def read_openai(completion: Any) -> Reply:
    """Reads a chat completion. OpenAI-compatible servers may omit the usage, or return no choices."""
    usage = completion.usage
    reply = Reply("", completion.model, usage and usage.prompt_tokens, usage and usage.completion_tokens)
    if not completion.choices:
        return reply
    message, ending = completion.choices[0].message, completion.choices[0].finish_reason
    return reply._replace(
        text=message.content or message.refusal or "",
        refused=bool(message.refusal) or ending == "content_filter",
        cut_off=ending == "length",
        tool_calls=tuple(map(_openai_tool_call, message.tool_calls or ())),
    )


def _openai_tool_call(call: Any) -> ToolCall:
    """Reads a tool call. Arguments that are not valid JSON, as when they were cut off, stay text."""
    if call.type == "custom":
        return ToolCall(call.custom.name, call.custom.input)
    try:
        return ToolCall(call.function.name, json.loads(call.function.arguments or "{}"))
    except (ValueError, RecursionError):
        return ToolCall(call.function.name, call.function.arguments)


def read_reply(reply: Any) -> Reply:
    """Reads either provider's reply, or plain text from any other provider."""
    if isinstance(reply, str):
        return Reply(reply)
    return read_openai(reply) if hasattr(reply, "choices") else read_anthropic(reply)
