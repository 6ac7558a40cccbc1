"""Reads the results of LangChain and Pydantic AI, without importing either."""

from typing import Any

from promptramp._core.provider_replies import CUT_OFF, REFUSED
from promptramp._core.reply_types import Reply, ToolCall, count, field, label, parsed_arguments, text_of

_BY_LIFETIME = ("ephemeral_5m_input_tokens", "ephemeral_1h_input_tokens")
"""When LangChain has these counts of Claude's cache writes, it sets `cache_creation` to 0."""


def read_langchain(message: Any) -> Reply:
    """Reads an `AIMessage` or an `AIMessageChunk`."""
    about, usage, ending = message.response_metadata, message.usage_metadata, langchain_ending(message)
    refusal, details = label(message.additional_kwargs, "refusal"), field(usage, "input_token_details")
    calls = (*message.tool_calls, *message.invalid_tool_calls)
    blocks = message.content if isinstance(message.content, list) else ()
    return Reply(
        text_of(message.content) or refusal or "",
        label(about, "model_name") or label(about, "model"),
        count(usage, "input_tokens"),
        count(usage, "output_tokens"),
        refused=bool(refusal) or ending in REFUSED or any(field(block, "type") == "refusal" for block in blocks),
        cut_off=ending in CUT_OFF,
        tool_calls=tuple(ToolCall(call["name"] or "", call["args"], call.get("id")) for call in calls),
        cache_read_tokens=_sum_ending_in(details, "cache_read"),
        cache_write_tokens=_sum_ending_in(details, "cache_creation") or _sum_ending_in(details, *_BY_LIFETIME),
        has_other_output=ending == "pause_turn"
        or any(field(block, "type") in ("image", "image_url", "audio", "image_generation_call") for block in blocks),
    )


def _sum_ending_in(details: Any, *names: str) -> int:
    """Adds up token counts. LangChain puts OpenAI's service tier before a name, as in `flex_cache_read`."""
    return sum(count(details, key) or 0 for key in details or () if key.endswith(names))


def langchain_ending(message: Any) -> str | None:
    """Returns why the model stopped. LangChain keeps each provider's own name for it."""
    about = message.response_metadata
    reasons = [label(about, name) for name in ("finish_reason", "stop_reason", "stopReason", "done_reason")]
    reason = next(filter(None, reasons), None) or label(about, "incomplete_details", "reason")
    return reason and reason.lower()


def read_pydantic_ai(result: Any) -> Reply:
    """Reads a run's result, or one `ModelResponse`. A run's usage covers all of its requests."""
    response = result if hasattr(result, "parts") else result.response
    # `usage` is a method in Pydantic AI 1, and a property since.
    usage = result.usage() if not hasattr(result.usage, "input_tokens") else result.usage
    ending, is_counted = response.finish_reason, bool(usage.input_tokens or usage.output_tokens)
    return Reply(
        "".join(part.content for part in response.parts if part.part_kind == "text"),
        response.model_name,
        usage.input_tokens if is_counted else None,
        usage.output_tokens if is_counted else None,
        refused=ending in REFUSED,
        cut_off=ending in CUT_OFF,
        tool_calls=tuple(
            ToolCall(part.tool_name, parsed_arguments(part.args), part.tool_call_id)
            for part in response.parts
            if part.part_kind == "tool-call"
        ),
        cache_read_tokens=usage.cache_read_tokens,
        cache_write_tokens=usage.cache_write_tokens,
        error="the reply ended in an error" if ending == "error" else None,
        has_other_output=any(part.part_kind == "file" for part in response.parts),
    )
