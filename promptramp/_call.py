"""One tracked use of a version."""

import time
from collections.abc import Callable
from typing import Any, Self
from uuid import uuid4

from promptramp._providers import anthropic_request, openai_request, read_anthropic
from promptramp._rendering import Message


class Call:
    def __init__(
        self,
        origin: dict[str, Any],
        content: dict[str, Any],
        messages: list[Message],
        report: Callable[[dict[str, Any]], None],
    ) -> None:
        self.id, self.messages = uuid4().hex, messages
        self._facts, self._content, self._report = origin | {"id": self.id}, content, report

    def anthropic(self, *turns: Message) -> dict[str, Any]:
        return anthropic_request(self._content, [*self.messages, *turns])

    def openai(self, *turns: Message) -> dict[str, Any]:
        return openai_request(self._content, [*self.messages, *turns])

    def record(self, reply: Any) -> None:
        read = read_anthropic(reply)
        self._facts |= {"input_tokens": read.input_tokens, "output_tokens": read.output_tokens, "refusal": read.refused}

    def __enter__(self) -> Self:
        self._began = time.perf_counter()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        elapsed = (time.perf_counter() - self._began) * 1000
        self._report(self._facts | {"latency_ms": elapsed, "error": kind and kind.__name__})
