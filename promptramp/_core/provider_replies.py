"""Reads the replies of Anthropic's API and of OpenAI's two, as SDK objects or as dicts.

Compatible servers omit fields and vary their types, and the SDKs do not validate, so nearly every field is optional.
"""

from typing import Any

from promptramp._core.reply_types import (
    Reply,
    ToolCall,
    as_count,
    as_label,
    count,
    field,
    fields_of,
    label,
    parsed_arguments,
    text_of,
)
from promptramp._core.turns import anthropic_turn, chat_turn, plain

REFUSED = ("refusal", "content_filter", "content_filtered", "guardrail_intervened")
CUT_OFF = ("max_tokens", "model_context_window_exceeded", "length", "model_length", "max_output_tokens")
"""The reasons for stopping, as the providers spell them."""

_ITEMS_FOR_THE_APP = (
    "image_generation_call",
    "computer_call",
    "shell_call",
    "local_shell_call",
    "apply_patch_call",
    "mcp_approval_request",
)


def read_anthropic(message: Any) -> Reply:
    """Reads an Anthropic message, which may start with a thinking or tool block, and may have no text."""
    get = fields_of(message)
    content, ending = get("content"), get("stop_reason")
    if not content and (error := error_in(message)):
        return Reply("", error=error)
    if not isinstance(content, (list, str)):
        raise TypeError("the reply is not a message")
    calls: tuple[ToolCall, ...] = ()
    for block in content if isinstance(content, list) else ():
        if field(block, "type") == "tool_use":
            calls += (ToolCall(field(block, "name"), field(block, "input"), field(block, "id")),)
    is_paused = ending == "pause_turn"
    return Reply(
        text_of(content),
        as_label(get("model")),
        refused=ending in REFUSED,
        cut_off=ending in CUT_OFF,
        tool_calls=calls,
        turns=(anthropic_turn(message),) if calls or is_paused else (),
        has_other_output=is_paused,
        **anthropic_usage(get("usage")),
    )


def anthropic_usage(usage: Any) -> dict[str, Any]:
    """Returns the token fields of a `Reply`. Anthropic counts cached input apart from the rest."""
    get = fields_of(usage)
    read, written = as_count(get("cache_read_input_tokens")) or 0, as_count(get("cache_creation_input_tokens")) or 0
    uncached = as_count(get("input_tokens"))
    return {
        "input_tokens": None if uncached is None else uncached + read + written,
        "output_tokens": as_count(get("output_tokens")),
        "cache_read_tokens": read,
        "cache_write_tokens": written,
    }


def read_openai(completion: Any) -> Reply:
    """Reads a chat completion, or one chunk of its stream."""
    if isinstance(completion, str | bytes | list) or completion is None:
        raise TypeError("the reply is not a chat completion")
    model, usage = label(completion, "model"), _openai_usage(field(completion, "usage"), "prompt", "completion")
    if not (choices := field(completion, "choices")):
        return Reply("", model, error=error_in(completion), **usage)
    choice = choices[0]
    message, ending = field(choice, "message") or field(choice, "delta"), field(choice, "finish_reason")
    refusal, calls = label(message, "refusal"), tuple(map(_chat_tool_call, field(message, "tool_calls") or ()))
    return Reply(
        text_of(field(message, "content")) or refusal or label(choice, "text") or "",
        model,
        refused=bool(refusal) or ending in REFUSED,
        cut_off=ending in CUT_OFF,
        tool_calls=calls,
        error=(error_in(choice) or error_in(completion) or "the reply ended in an error")
        if ending == "error"
        else None,
        turns=(chat_turn(message),) if calls else (),
        has_other_output=any(field(message, name) for name in ("audio", "images", "function_call")),
        **usage,
    )


def read_responses(response: Any) -> Reply:
    """Reads a `Response` of OpenAI's Responses API."""
    items, status = field(response, "output"), field(response, "status")
    error = error_in(response) or (f"the response is {status}" if status in ("failed", "cancelled") else None)
    if not isinstance(items, list) and not error:
        raise TypeError("the reply is not a response")
    items = items or []
    parts = [part for item in items if field(item, "type") == "message" for part in _answer_parts(item)]
    refusal = "".join(label(part, "refusal") or "" for part in parts)
    calls = tuple(call for item in items if (call := _responses_tool_call(item)))
    is_filtered = field(response, "incomplete_details", "reason") in REFUSED
    return Reply(
        text_of(parts) or refusal,
        label(response, "model"),
        refused=bool(refusal) or is_filtered,
        cut_off=status == "incomplete" and not is_filtered,
        tool_calls=calls,
        error=error,
        turns=tuple(map(plain, items)) if calls else (),
        has_other_output=any(field(item, "type") in _ITEMS_FOR_THE_APP for item in items),
        **_openai_usage(field(response, "usage"), "input", "output"),
    )


def error_in(body: Any) -> str | None:
    """Returns the message of an error body. vLLM puts the message at the top, beside `"object": "error"`."""
    error = body if field(body, "object") == "error" else field(body, "error")
    return (label(error, "message") or str(error)) if error else None


def _answer_parts(message: Any) -> list[Any]:
    content = field(message, "content") or []
    return content if isinstance(content, list) else [content]


def _openai_usage(usage: Any, asked: str, answered: str) -> dict[str, Any]:
    details = field(usage, f"{asked}_tokens_details")
    return {
        "input_tokens": count(usage, f"{asked}_tokens"),
        "output_tokens": count(usage, f"{answered}_tokens"),
        "cache_read_tokens": count(details, "cached_tokens") or count(usage, "prompt_cache_hit_tokens") or 0,
        "cache_write_tokens": count(details, "cache_write_tokens") or 0,
    }


def _chat_tool_call(call: Any) -> ToolCall:
    if custom := field(call, "custom"):
        return ToolCall(field(custom, "name"), field(custom, "input"), field(call, "id"))
    function = field(call, "function")
    return ToolCall(field(function, "name") or "", parsed_arguments(field(function, "arguments")), field(call, "id"))


def _responses_tool_call(item: Any) -> ToolCall | None:
    if (kind := field(item, "type")) not in ("function_call", "custom_tool_call"):
        return None
    arguments = parsed_arguments(field(item, "arguments")) if kind == "function_call" else field(item, "input")
    return ToolCall(field(item, "name"), arguments, field(item, "call_id"))
