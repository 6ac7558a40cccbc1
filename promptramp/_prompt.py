"""A version, as an app gets it."""

from collections.abc import Callable
from copy import deepcopy
from datetime import UTC, datetime
from typing import Any

from promptramp._call import Call
from promptramp._rendering import Message, Renderer


class Prompt:
    def __init__(
        self, origin: dict[str, Any], content: dict[str, Any], report: Callable[[dict[str, Any]], None]
    ) -> None:
        self.name: str = origin["prompt"]
        self.version: str = origin["version"]
        self.model: str | None = content["model"]
        self.parameters: dict[str, Any] = deepcopy(content["parameters"])
        self._origin, self._content, self._report = origin, content, report

    def render(self, /, **variables: Any) -> list[Message]:
        return Renderer(self._content).render(variables, datetime.now(UTC).date())

    def call(self, /, **variables: Any) -> Call:
        return Call(self._origin, self._content, self.render(**variables), self._report)
