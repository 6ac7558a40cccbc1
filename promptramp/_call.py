"""Tracks one use of a prompt version: builds the request, records the reply and reports the outcome."""

import os
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any, Self

from promptramp import _tracing
from promptramp._capturing import PendingCapture
from promptramp._core.errors import PromptrampError
from promptramp._core.rendering import Message
from promptramp._core.requests import anthropic_request, openai_request, responses_request
from promptramp._core.snapshot import RenderableVersion
from promptramp._core.text_hash import text_hash
from promptramp._core.turns import as_turn
from promptramp._logs import warn
from promptramp._recording import MAX_LABEL, Recording
from promptramp._reporting import Reporter


def new_call_id() -> str:
    """Returns a timestamp plus 80 random bits, so that calls stored together are adjacent in the database index."""
    return ((time.time_ns() // 1_000_000).to_bytes(6) + os.urandom(10)).hex()


def _now() -> str:
    """Returns the time in ISO 8601. Formatting a whole `datetime` for each call is much slower."""
    microseconds = str(time.time_ns() // 1000).zfill(7)
    return f"{_second(microseconds[:-6])}.{microseconds[-6:]}+00:00"


@lru_cache(1)
def _second(seconds: str) -> str:
    return datetime.fromtimestamp(int(seconds), UTC).strftime("%Y-%m-%dT%H:%M:%S")


class Call:
    """A `with` block around one request to a model, or one loop of tool calls. `Prompt.call` makes it."""

    def __init__(
        self,
        version: RenderableVersion,
        variables: Mapping[str, Any],
        report: dict[str, Any],
        reporter: Reporter,
        sample: PendingCapture | None,
    ) -> None:
        self.id: str = new_call_id()
        """The id to pass to `Client.score`."""
        self.reply: Any = None
        """The reply that was last recorded."""
        self.text: str = ""
        """The text of `reply`."""
        self._content, self._reporter, self._sample = version.content, reporter, sample
        self._report = report
        report["id"], report["model"] = self.id, version.content["model"]
        self._span: AbstractContextManager[None] | None = None
        self._is_over, self._recording = False, Recording()
        try:
            self.messages: list[Message] = version.render(variables)
        except Exception:
            # The error counts against the version: a candidate that needs a variable which apps lack must roll back.
            with self:
                raise
        self._report["text_hash"] = text_hash(self.messages)

    def anthropic(self, *turns: Any) -> dict[str, Any]:
        """Returns the arguments for `messages.create` or `messages.stream`, with any further turns."""
        return anthropic_request(self._content, self._messages_with(turns))

    def openai(self, *turns: Any, stream_usage: bool = False) -> dict[str, Any]:
        """Returns the arguments for `chat.completions.create` or `.stream`, with any further turns.

        Pass `stream_usage=True` for a stream, which otherwise has no tokens. OpenAI refuses it on other requests.
        """
        request = openai_request(self._content, self._messages_with(turns))
        return request | {"stream_options": {"include_usage": True}} if stream_usage else request

    def responses(self, *turns: Any) -> dict[str, Any]:
        """Returns the arguments for OpenAI's `responses.create` or `.stream`, with any further turns or items."""
        return responses_request(self._content, self._messages_with(turns, named_by=("role", "type")))

    def record(
        self,
        reply: Any,
        *,
        input_tokens: int | None = None,
        output_tokens: int | None = None,
        cost: float | None = None,
    ) -> None:
        """Records a reply, a stream, a chunk or text. The tokens and costs of several replies add up. Never raises.

        Args:
            reply: From Anthropic's or OpenAI's SDK, LangChain or Pydantic AI. A stream is read when the block ends.
            input_tokens: Replaces the reply's own count, as `output_tokens` does.
            cost: In US dollars. Without it, the service prices the tokens.
        """
        if self._is_over:
            warn("a reply was recorded after its call's `with` block, and is not reported")
        self._recording.add(reply)
        if input_tokens is not None or output_tokens is not None or cost is not None:
            for name, value in (("input_tokens", input_tokens), ("output_tokens", output_tokens), ("cost", cost)):
                if value is not None:
                    self._recording.add_given(name, value)
        self._show_last_reply()

    def first_token(self) -> None:
        """Notes that a stream's first chunk has arrived. Later calls are ignored, so call it for every chunk."""
        if "first_token_ms" not in self._report and "at" in self._report and not self._is_over:
            self._report["first_token_ms"] = self._elapsed_ms()

    def __enter__(self) -> Self:
        if "at" in self._report:
            raise PromptrampError("A call is used once. Make another with `prompt.call(...)`.")
        self._report["at"] = _now()
        if span := _tracing.span_for(self._report):
            span.__enter__()
            self._span = span
        self._reporter.begin_call(self._report)
        self._generation = self._reporter.generation
        self._began = time.perf_counter()
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None = None, *_: object) -> None:
        self._is_over, report, recording, latency_ms = True, self._report, self._recording, self._elapsed_ms()
        is_in_time = self._reporter.end_call(report)
        is_cancelled = is_failure = False
        if recording.stream is not None:
            # Reporting must not replace the app's own exception.
            with suppress(Exception):
                recording.read_stream()
            self._show_last_reply()
        if kind is not None:
            is_cancelled = _is_cancellation(kind, has_output="first_token_ms" in report or recording.has_output)
            is_failure = not (is_cancelled or (error is not None and recording.add_exception(error)))
            self._show_last_reply()
        report |= recording.summary(self._content, is_cancelled)
        report["cancelled"] = is_cancelled
        # A call that was cut short, or never reached a model, would make its version look quick.
        if hasattr(self, "messages") and not is_cancelled:
            report["latency_ms"] = latency_ms
        if kind is not None and is_failure:
            report["error"] = kind.__name__[:MAX_LABEL]
        if self._span is not None:
            self._span.__exit__(None, None, None)
        if self._generation != self._reporter.generation:
            return  # a child that was forked inside the block leaves the call to its parent
        if is_in_time:
            self._reporter.put_call(report)
        if self._sample is not None:
            self._sample.send(report, None if is_cancelled or report.get("error") else recording.output())

    def _elapsed_ms(self) -> float:
        return round((time.perf_counter() - self._began) * 1_000_000) / 1000

    def _show_last_reply(self) -> None:
        self.reply = self._recording.last
        if self._recording.replies:
            self.text = self._recording.replies[-1].text

    def _messages_with(self, further: Sequence[Any], named_by: Sequence[str] = ("role",)) -> list[Message]:
        turns = [*map(as_turn, further)]
        if turns and not all(isinstance(turn, dict) and any(name in turn for name in named_by) for turn in turns):
            raise TypeError('Each further turn is its own argument, such as {"role": "user", "content": text}.')
        if self._sample is not None:
            self._sample.keep("turns", turns)
        return [*map(dict, self.messages), *turns]


def _is_cancellation(kind: type[BaseException], has_output: bool) -> bool:
    """Returns whether the user left. A timeout also cancels a task, so a cancellation before any output is an error."""
    cancelled = getattr(sys.modules.get("asyncio"), "CancelledError", ())
    return issubclass(kind, GeneratorExit) or (has_output and issubclass(kind, cancelled))
