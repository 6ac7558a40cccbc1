"""Collects the replies of one call, and sums them up for its report."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

from promptramp._core.output_validation import validity_of
from promptramp._core.replies import Reply, ToolCall, read_reply, reply_in_exception
from promptramp._core.reply_chunks import Chunk, is_partial, is_stream, read_chunk, snapshot_of
from promptramp._core.reply_types import field
from promptramp._logs import warn

MAX_LABEL = 200

_EMPTY = Reply("")


class Output(NamedTuple):
    text: str
    """Of the last reply."""
    tool_calls: list[ToolCall]
    """Of every reply. Arguments that arrived in pieces are None."""
    is_partial: bool


class Recording:
    """Every reply counts toward the tokens. The last is the one that the user gets, so only it is judged."""

    def __init__(self) -> None:
        self.last: Any = None
        self.replies: list[Reply] = []
        self.has_output = False
        """Whether anything was recorded. A stream counts once it has some output."""
        self._given: dict[str, float] = {}
        self.stream: Any = None
        self._stated: dict[str, Any] = {}
        """The counts that the app stated for the last reply."""
        self._unreadable: str | None = None
        self._snapshot_id: str | None = None
        """The id of the last reply, if it came from a stream and a later state of it may be recorded."""
        self._is_partial = self._is_chunked = self._shows_refusals = self._is_last_unreadable = False

    def add(self, reply: Any) -> None:
        try:
            if not isinstance(reply, str) and is_stream(reply):
                self._follow(reply)
                return
            if self.stream is not None:
                self.read_stream()
            self.last, self.stream, self.has_output = reply, None, True
            if isinstance(reply, str):
                self._append(Reply(reply))
            elif (chunk := read_chunk(reply)) is not None:
                self._add_chunk(chunk)
            else:
                self._add_whole(field(reply, "completion") or reply, read_reply(reply))
        except Exception:
            self._unreadable, self._is_last_unreadable = type(reply).__name__[:MAX_LABEL], True
            advice = "for a stream, pass its final message or each chunk; otherwise pass the text and the tokens"
            warn(f"cannot record this reply; {advice}", type=self._unreadable)

    def add_given(self, name: str, value: Any) -> None:
        """Adds a count or a cost that the app states. A count replaces the one in the reply it came with."""
        try:
            number = float(value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not 0 <= number < 2**31:
            return warn(f"ignoring {name}, which must be a number from 0 up")
        if name != "cost" and self.replies and not self._is_last_unreadable:
            self._stated[name] = int(number)
            self.replies[-1] = self.replies[-1]._replace(**self._stated)
        else:
            self._given[name] = self._given.get(name, 0) + (number if name == "cost" else int(number))
        return None

    def add_exception(self, error: BaseException) -> bool:
        """Records an exception that stands for a refusal or a cut-off reply, and returns whether it did."""
        try:
            read = reply_in_exception(error)
        except Exception:
            return False
        if read is not None and error is not self.last:
            self._add_whole(field(error, "completion"), read)
        return read is not None

    def read_stream(self) -> None:
        """Reads what the recorded stream has received by now."""
        if self.stream is None or (snapshot := snapshot_of(self.stream)) is None:
            return
        read = self.replies[-1] = read_reply(snapshot)._replace(**self._stated)
        self.last, self._snapshot_id, self._is_partial = snapshot, field(snapshot, "id"), is_partial(snapshot)
        self.has_output = self.has_output or bool(read.text or read.tool_calls) or not self._is_partial

    def summary(self, content: Mapping[str, Any], is_cancelled: bool) -> dict[str, Any]:
        """Returns the report's fields. A reply that was interrupted is not judged."""
        report: dict[str, Any] = self._given.copy()
        if self._unreadable is not None:
            report["unreadable"] = self._unreadable
        if not self.replies:
            return report
        for reply in self.replies:
            if reply.input_tokens is not None:
                report["input_tokens"] = report.get("input_tokens", 0) + reply.input_tokens
            if reply.output_tokens is not None:
                report["output_tokens"] = report.get("output_tokens", 0) + reply.output_tokens
            if reply.cache_read_tokens:
                report["cache_read_tokens"] = report.get("cache_read_tokens", 0) + reply.cache_read_tokens
            if reply.cache_write_tokens:
                report["cache_write_tokens"] = report.get("cache_write_tokens", 0) + reply.cache_write_tokens
            report["output_characters"] = report.get("output_characters", 0) + len(reply.text)
            if reply.model:
                report["model"], report["model_answered"] = reply.model[:MAX_LABEL], True
            if self._shows_refusals:
                report["refusal"] = report.get("refusal") or reply.refused
        last = self.replies[-1]
        if is_cancelled or self._is_last_unreadable:
            return report
        if last.error is not None:
            report["error"] = "ErrorReply"
        elif not self._is_partial:
            report["invalid_output"], report["invalid_reason"] = validity_of(content, last)
            if self._shows_refusals and "input_tokens" not in report and not last.refused:
                _warn_of_no_usage()
        return report

    def output(self) -> Output | None:
        if not self.replies or self._is_last_unreadable:
            return None
        calls = [call for reply in self.replies for call in reply.tool_calls]
        return Output(self.replies[-1].text, calls, self._is_partial)

    def _follow(self, stream: Any) -> None:
        if stream is not self.stream:
            self.read_stream()
            if self._is_chunked and self._is_partial:
                self.replies.pop()
            self._append(_EMPTY)
            self.stream, self._is_partial, self._shows_refusals = stream, True, True
        self.read_stream()

    def _append(self, reply: Reply) -> None:
        self.replies.append(reply)
        self._stated = {}
        self._snapshot_id, self._is_partial, self._is_chunked, self._is_last_unreadable = None, False, False, False

    def _add_whole(self, reply: Any, read: Reply) -> None:
        is_later_state = self._snapshot_id is not None and self._snapshot_id == field(reply, "id")
        # After its chunks, a stream's final message is the same reply again.
        if is_later_state or (self._is_chunked and (self._is_partial or self.replies[-1].text == read.text)):
            self.replies.pop()
        self._append(read)
        self._shows_refusals = True
        if is_partial(reply):
            self._is_partial, self._snapshot_id = True, field(reply, "id")

    def _add_chunk(self, chunk: Chunk) -> None:
        may_start = chunk.may_start or chunk.part.text or chunk.part.tool_calls
        if chunk.starts or not self._is_chunked or (may_start and not self._is_partial):
            self._append(_EMPTY)
            self._is_partial = self._is_chunked = self._shows_refusals = True
        self.replies[-1] = chunk.added_to(self.replies[-1])
        self._is_partial = self._is_partial and not chunk.ends


@cache
def _warn_of_no_usage() -> None:
    advice = "For an OpenAI stream, build the request with call.openai(stream_usage=True)."
    warn("a reply had no usage, so its tokens and cost are unknown", advice=advice)
