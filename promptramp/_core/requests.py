"""Builds requests for the providers' SDKs. Apps and the gate both use it, so they send the same request."""

import re
from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any

from promptramp._core.anthropic_schema import for_anthropic
from promptramp._core.content_blocks import translated
from promptramp._core.errors import RenderError
from promptramp._core.model_traits import Api, api_of, is_openai_model, is_openai_reasoning_model, thinks_by_default
from promptramp._core.openai_schema import closed
from promptramp._core.rendering import Message
from promptramp._core.tool_requests import tool_arguments

DEFAULT_MAX_TOKENS = 1024
"""Anthropic requires a limit."""
THINKING_MAX_TOKENS = 16_000
"""The limit for a model that thinks, since thinking counts against it. It is low enough to need no stream."""

# Anthropic's SDK expects 128,000 tokens an hour, and refuses to wait more than ten minutes without a stream.
_MAX_UNSTREAMED = 128_000 // 6
_MAX_UNSTREAMED_ON_OPUS_4 = 8192
_OPUS_4 = re.compile(r"claude-(opus-4[-@](0|1|2025\d+)\b|4-opus)")

# Allow-lists, because the SDKs' other arguments can name a header, an account or a remote server.
_CLAUDE = frozenset({"max_tokens", "stop", "stop_sequences", "thinking", "effort", "tool_choice"})
_OPENAI = frozenset(
    {"max_tokens", "max_completion_tokens", "temperature", "top_p", "reasoning_effort", "verbosity"}
    | {"tool_choice", "parallel_tool_calls"}
)
API_PARAMETERS: dict[Api, frozenset[str]] = {
    "anthropic": _CLAUDE,
    "chat": _OPENAI | {"stop", "stop_sequences", "seed", "frequency_penalty", "presence_penalty", "logit_bias"},
    "responses": _OPENAI | {"max_output_tokens"},
}
"""What each API is sent. Any other parameter stays in the version, and is left out of the request."""


def anthropic_request(content: Mapping[str, Any], messages: Sequence[Message]) -> dict[str, Any]:
    request = _base_request(content, "anthropic", stop="stop_sequences")
    request.setdefault("max_tokens", default_max_tokens(request["model"], request.get("thinking")))
    messages = _turns(content, messages, "anthropic")
    request["messages"], system = [], []
    for message in messages:
        if message.get("role") == "system":
            system.append(message["content"])
        else:
            request["messages"].append(message)
    if system:
        request["system"] = _system(system)
    output = {"effort": request.pop("effort")} if "effort" in request else {}
    if content["output_schema"] is not None:
        output["format"] = {"type": "json_schema", "schema": for_anthropic(content["output_schema"])}
    return request | ({"output_config": output} if output else {})


def openai_request(content: Mapping[str, Any], messages: Sequence[Message]) -> dict[str, Any]:
    request = _base_request(content, "chat") | {"messages": _turns(content, messages, "chat")}
    if "max_tokens" in request and is_openai_reasoning_model(content["model"]):
        request.setdefault("max_completion_tokens", request.pop("max_tokens"))
    if content["output_schema"] is not None:
        request["response_format"] = {"type": "json_schema", "json_schema": _openai_schema(content)}
    elif content["output_format"] == "json":
        request["response_format"] = {"type": "json_object"}
    return request


def responses_request(content: Mapping[str, Any], messages: Sequence[Message]) -> dict[str, Any]:
    # System messages stay in `input`, since `instructions` can hold no cache breakpoint.
    request = _base_request(content, "responses") | {"input": _turns(content, messages, "responses")}
    for name in ("max_completion_tokens", "max_tokens"):
        if name in request:
            request.setdefault("max_output_tokens", request.pop(name))
    if "reasoning_effort" in request:
        request["reasoning"] = {"effort": request.pop("reasoning_effort")}
    text = {"verbosity": request.pop("verbosity")} if "verbosity" in request else {}
    if content["output_schema"] is not None:
        text["format"] = {"type": "json_schema", "strict": False} | _openai_schema(content)
    elif content["output_format"] == "json":
        text["format"] = {"type": "json_object"}
    return request | ({"text": text} if text else {})


def default_max_tokens(model: str, thinking: object = None) -> int:
    """Returns the limit that Claude is sent when a version sets none."""
    settings = thinking if isinstance(thinking, Mapping) else {}
    if isinstance(budget := settings.get("budget_tokens"), int):
        return budget + 4 * DEFAULT_MAX_TOKENS
    thinks = settings.get("type") != "disabled" if settings else thinks_by_default(model)
    return THINKING_MAX_TOKENS if thinks else DEFAULT_MAX_TOKENS


def needs_streaming(request: Mapping[str, Any]) -> bool:
    """Whether Anthropic's SDK, with its default timeout, refuses this request unless it streams."""
    most = _MAX_UNSTREAMED_ON_OPUS_4 if _OPUS_4.search(request["model"]) else _MAX_UNSTREAMED
    return isinstance(limit := request.get("max_tokens"), int | float) and limit > most


def _base_request(content: Mapping[str, Any], api: Api, stop: str = "stop") -> dict[str, Any]:
    if content["model"] is None:
        raise RenderError("this version names no model, so no request can be built from it")
    request: dict[str, Any] = {}
    for name, value in content["parameters"].items():
        if name in API_PARAMETERS[api]:
            request[name] = deepcopy(value) if isinstance(value, (dict, list, tuple)) else value
    spellings = request.pop("stop", None), request.pop("stop_sequences", None)
    if stops := spellings[0] or spellings[1]:
        request[stop] = [stops] if isinstance(stops, str) else stops
    return request | {"model": content["model"]} | tool_arguments(content, api)


def _openai_schema(content: Mapping[str, Any]) -> dict[str, Any]:
    if content.get("output_strict"):
        return {"name": "output", "schema": closed(content["output_schema"]), "strict": True}
    return {"name": "output", "schema": deepcopy(content["output_schema"])}


def _turns(content: Mapping[str, Any], messages: Sequence[Message], api: Api) -> list[Message]:
    """Returns the turns, with their blocks in the API's shape."""
    turns = _with_user_turn(messages)
    for turn in turns:
        if isinstance(turn.get("content"), list):
            return _with_translated_blocks(content, turns, api)
    return turns


def _with_translated_blocks(content: Mapping[str, Any], turns: list[Message], api: Api) -> list[Message]:
    # Gateways that serve Claude through the chat API read `cache_control` on the app's own text blocks.
    keeps_text = api == api_of(content) == "chat" and not is_openai_model(content["model"])

    def block_for(block: Any, role: str) -> Any:
        is_kept = keeps_text and isinstance(block, Mapping) and block.get("type") == "text"
        return block if is_kept else translated(block, api, content["model"], role)

    for index, turn in enumerate(turns):
        if "role" in turn and isinstance(turn.get("content"), list):
            blocks = [block_for(block, turn["role"]) for block in turn["content"]]
            turns[index] = turn | {"content": blocks}
            is_answer = all(isinstance(block, Mapping) and block.get("type") == "output_text" for block in blocks)
            if api == "responses" and is_answer and "id" not in turn:
                # Only an earlier response's own message, which has an id, holds blocks.
                turns[index]["content"] = "".join(block["text"] for block in blocks)
    return turns


def _system(parts: list[Any]) -> str | list[Any]:
    """Joins the system messages. A caller's own system turn may be a list of blocks, as for caching."""
    if len(parts) == 1 and isinstance(parts[0], str):
        return parts[0]
    if all(isinstance(part, str) for part in parts):
        return "\n\n".join(parts)
    # Claude refuses a text block of only white space.
    kept = (part for part in parts if not isinstance(part, str) or part.strip())
    return [block for part in kept for block in ([{"type": "text", "text": part}] if isinstance(part, str) else part)]


def _with_user_turn(messages: Sequence[Message]) -> list[Message]:
    """Turns the last system message into a user turn if there are only system messages."""
    turns = list(messages)
    if turns and turns[-1].get("role") == "system" and all(turn.get("role") == "system" for turn in turns):
        turns[-1] = {"role": "user", "content": turns[-1]["content"]}
    return turns
