"""Tracks one use of a prompt version: builds the request, records the reply and reports the outcome."""

import os
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from datetime import UTC, datetime
from typing import Any, Self

from promptramp import _tracing
from promptramp._capturing import PendingCapture
from promptramp._core.errors import PromptrampError
from promptramp._core.output_validation import is_invalid
from promptramp._core.rendering import Message
from promptramp._core.replies import read_reply
from promptramp._core.requests import anthropic_request, openai_request
from promptramp._core.snapshot import RenderableVersion
from promptramp._core.text_hash import text_hash
from promptramp._logs import warn
from promptramp._reporting import Reporter

MAX_LABEL = 200


def new_call_id() -> str:
    """Returns a timestamp plus 80 random bits, so that calls stored together are adjacent in the database index."""
    return f"{time.time_ns() // 1_000_000:012x}{os.urandom(10).hex()}"


class Call:
    """A `with` block around one request to a model, or one loop of tool calls. `Prompt.call` makes it."""

    def __init__(
        self,
        version: RenderableVersion,
        variables: Mapping[str, Any],
        origin: dict[str, Any],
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
        self._report: dict[str, Any] = origin | {"id": self.id, "model": version.content["model"]}
        self._span, self._is_over = ExitStack(), False
        try:
            self.messages: list[Message] = version.render(variables)
        except Exception:
            # The error counts against the version: a candidate that needs a variable which apps lack must roll back.
            with self:
                raise
        self._report["text_hash"] = text_hash(self.messages)

    def anthropic(self, *turns: Message) -> dict[str, Any]:
        """Returns the arguments for `messages.create` or `messages.stream`, with any further turns."""
        return anthropic_request(self._content, self._messages_with(turns))

    def openai(self, *turns: Message) -> dict[str, Any]:
        """Returns the arguments for `chat.completions.create` or `.stream`, with any further turns."""
        return openai_request(self._content, self._messages_with(turns))

    def record(self, reply: Any) -> None:
        """Records either SDK's reply, a stream's final message, or text. The tokens of several replies add up."""
        try:
            read = read_reply(reply)
        except Exception:
            return warn("cannot record this reply; for a stream, pass its final message", type=type(reply).__name__)
        if self._is_over:
            warn("a reply was recorded after its call's `with` block, and is not reported")
        self.reply, self.text, report = reply, read.text, self._report
        counts = {"input_tokens": read.input_tokens, "output_tokens": read.output_tokens}
        for name, count in (counts | {"output_characters": len(read.text)}).items():
            if isinstance(count, int):
                report[name] = report.get(name, 0) + count
        report["model"] = read.model or report["model"]
        report["invalid_output"] = is_invalid(self._content, read)
        if not isinstance(reply, str):
            report["refusal"] = report.get("refusal") or read.refused
        return None

    def __enter__(self) -> Self:
        if "at" in self._report:
            raise PromptrampError("A call is used once. Make another with `prompt.call(...)`.")
        self._report["at"] = datetime.now(UTC).isoformat()
        self._span.enter_context(_tracing.span(self._report))
        self._began = time.perf_counter()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._is_over, report = True, self._report
        # A call that never reached a model would make a broken version look quick.
        if hasattr(self, "messages"):
            report["latency_ms"] = round((time.perf_counter() - self._began) * 1000, 3)
        if kind is not None:
            report["error"] = kind.__name__[:MAX_LABEL]
        self._span.close()
        self._reporter.put("calls", {name: value for name, value in report.items() if value is not None})
        if self._sample is not None:
            self._sample.send(report)

    def _messages_with(self, turns: Sequence[Message]) -> list[Message]:
        if not all(isinstance(turn, Mapping) and "role" in turn for turn in turns):
            raise TypeError('Each further turn is its own argument, such as {"role": "user", "content": text}.')
        if self._sample is not None:
            self._sample.keep("turns", turns)
        return [dict(turn) for turn in (*self.messages, *turns)]
