"""Reads models' replies into one shape, for the SDK and the service alike."""

from typing import Any

from promptramp._core.framework_replies import read_langchain, read_pydantic_ai
from promptramp._core.provider_replies import error_in, read_anthropic, read_openai, read_responses
from promptramp._core.reply_types import Reply, ToolCall, field

__all__ = ["Reply", "ToolCall", "read_anthropic", "read_openai", "read_reply", "read_responses", "reply_in_exception"]


def read_reply(reply: Any) -> Reply:
    """Reads a provider's or a framework's reply, or plain text. Raises TypeError for anything else."""
    if isinstance(reply, str):
        return Reply(reply)
    if field(reply, "type") == "message" or field(reply, "stop_reason"):
        return read_anthropic(reply)
    if field(reply, "choices") is not None:
        return read_openai(reply)
    if field(reply, "object") == "response":
        return read_responses(reply)
    if hasattr(reply, "usage_metadata") and hasattr(reply, "response_metadata"):
        return read_langchain(reply)
    if hasattr(reply, "new_messages") or field(reply, "kind") == "response":
        return read_pydantic_ai(reply)
    if isinstance(reply, BaseException) and (read := reply_in_exception(reply)):
        return read
    if error := error_in(reply):
        return Reply("", error=error)
    if field(reply, "usage") is not None or field(reply, "role") == "assistant":
        return read_responses(reply) if field(reply, "output") is not None else read_anthropic(reply)
    raise TypeError(f"{type(reply).__name__} is not a reply")


def reply_in_exception(error: BaseException) -> Reply | None:
    """Returns the refusal or the cut-off reply that an exception stands for, or None for a real failure.

    OpenAI's parsing and streaming helpers raise on both, and Azure answers 400 to a prompt that it filters.
    """
    name = type(error).__name__
    is_cut_off = name == "LengthFinishReasonError"
    codes = field(error, "code"), field(error, "body", "code")
    if not (is_cut_off or name == "ContentFilterFinishReasonError" or "content_filter" in codes):
        return None
    completion = field(error, "completion")
    reply = Reply("") if completion is None else read_openai(completion)
    return reply._replace(cut_off=is_cut_off, refused=not is_cut_off)
