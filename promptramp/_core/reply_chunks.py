"""Reads a reply that is still arriving: a stream's snapshot, or its chunks one by one."""

from typing import Any, NamedTuple

from promptramp._core.framework_replies import langchain_ending, read_langchain
from promptramp._core.provider_replies import CUT_OFF, REFUSED, anthropic_usage, read_openai, read_responses
from promptramp._core.reply_types import Reply, ToolCall, as_label, field, label

_SNAPSHOTS = ("current_message_snapshot", "current_completion_snapshot")
_COUNTS = ("input_tokens", "output_tokens", "cache_read_tokens", "cache_write_tokens")
_ANTHROPIC_EVENTS = ("message_", "content_block_")
# The SDKs' stream helpers yield these after the raw event that they repeat.
_REPEATED_EVENTS = ("text", "thinking", "signature", "citation", "input_json", "compaction")
_REPEATED_PREFIXES = ("content.", "refusal.", "tool_calls.", "logprobs.")


class Chunk(NamedTuple):
    part: Reply = Reply("")
    starts: bool = False
    may_start: bool = False
    """Whether it starts a reply if the one before has ended. Some servers repeat the role in every chunk."""
    ends: bool = False
    is_whole: bool = False
    """Whether `part` is the entire reply, and so replaces the earlier chunks."""
    adds_tokens: bool = False
    """LangChain's chunks count their own tokens. The providers' chunks give a running total."""

    def added_to(self, reply: Reply) -> Reply:
        part = self.part
        if self.is_whole:
            return part
        counts: dict[str, Any] = {
            name: count + (getattr(reply, name) or 0) if self.adds_tokens else count
            for name in _COUNTS
            if (count := getattr(part, name))
        }
        return reply._replace(
            text=reply.text + part.text,
            model=part.model or reply.model,
            refused=reply.refused or part.refused,
            cut_off=reply.cut_off or part.cut_off,
            error=reply.error or part.error,
            tool_calls=reply.tool_calls + _begun_in(part, is_first=not reply.tool_calls),
            has_other_output=reply.has_other_output or part.has_other_output,
            **counts,
        )


def _begun_in(part: Reply, is_first: bool) -> tuple[ToolCall, ...]:
    """Returns the tool calls that begin in a chunk. Their arguments arrive in pieces, and are not kept."""
    return tuple(call._replace(arguments=None) for call in part.tool_calls if call.name or is_first)


def read_chunk(event: Any) -> Chunk | None:
    """Reads one item of a stream. Returns None for anything else, such as a whole reply."""
    if (kind := as_label(field(event, "type")) or "") == "message":
        return None
    if kind == "chunk" or field(event, "object") == "chat.completion.chunk" or _is_named(event, "ChatCompletionChunk"):
        chunk = field(event, "chunk") or event
        ends, choices = has_ended(chunk), field(chunk, "choices")
        has_role = bool(choices and field(choices[0], "delta", "role"))
        return Chunk(read_openai(chunk), may_start=has_role and not (ends or field(chunk, "usage")), ends=ends)
    if kind == "AIMessageChunk":
        ends = bool(langchain_ending(event)) or field(event, "chunk_position") == "last"
        return Chunk(read_langchain(event), ends=ends, adds_tokens=True)
    if kind in ("response.completed", "response.incomplete", "response.failed"):
        return Chunk(read_responses(field(event, "response")), ends=True, is_whole=True)
    if kind.startswith("response."):
        text = field(event, "delta") if kind == "response.output_text.delta" else ""
        return Chunk(Reply(text), starts=kind == "response.created")
    if kind.startswith(_ANTHROPIC_EVENTS):
        return _anthropic_chunk(kind, event)
    return Chunk() if kind in _REPEATED_EVENTS or kind.startswith(_REPEATED_PREFIXES) else None


def is_stream(value: Any) -> bool:
    """Returns whether this is the object of Anthropic's `messages.stream` or OpenAI's `chat.completions.stream`."""
    return type(value).__name__.endswith("Stream") and any(hasattr(type(value), name) for name in _SNAPSHOTS)


def snapshot_of(stream: Any) -> Any:
    """Returns what a stream has received so far, or None before its first event."""
    try:
        return next(getattr(stream, name) for name in _SNAPSHOTS if hasattr(type(stream), name))
    except AssertionError:
        return None


def is_partial(reply: Any) -> bool:
    """Returns whether this is the snapshot of a stream that has not ended."""
    return _is_named(reply, ("ParsedMessage", "ParsedBetaMessage", "ParsedChatCompletion")) and not has_ended(reply)


def has_ended(reply: Any) -> bool:
    choices = field(reply, "choices")
    return bool(field(choices[0], "finish_reason") if choices else field(reply, "stop_reason"))


def _is_named(value: Any, prefix: str | tuple[str, ...]) -> bool:
    return type(value).__name__.startswith(prefix)


def _anthropic_chunk(kind: str, event: Any) -> Chunk:
    if kind == "message_start":
        message = field(event, "message")
        return Chunk(Reply("", label(message, "model"), **anthropic_usage(field(message, "usage"))), starts=True)
    if kind == "message_delta":
        ending, usage = field(event, "delta", "stop_reason"), anthropic_usage(field(event, "usage"))
        is_paused = ending == "pause_turn"
        part = Reply("", refused=ending in REFUSED, cut_off=ending in CUT_OFF, has_other_output=is_paused, **usage)
        return Chunk(part, ends=True)
    if field(event, "content_block", "type") == "tool_use":
        return Chunk(Reply("", tool_calls=(ToolCall(field(event, "content_block", "name"), {}),)))
    return Chunk(Reply(label(event, "delta", "text") or ""))
