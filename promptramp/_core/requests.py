"""Builds requests for the providers' SDKs. Apps and the gate both use it, so they send the same request."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any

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
