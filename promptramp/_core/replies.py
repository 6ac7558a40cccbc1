"""Reads models' replies into one shape, for the SDK and the service alike."""

import json
from typing import Any, NamedTuple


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
