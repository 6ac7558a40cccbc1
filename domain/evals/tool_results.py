"""Chooses the scripted or recorded result that answers a model's tool call."""

from collections.abc import Sequence

from pydantic import Field, JsonValue

from domain.common.value import Text, Value
from domain.evals.json_output import MISSING, same
from promptramp._core.replies import ToolCall


class ToolResult(Value):
    name: Text = Field(min_length=1)
    arguments: JsonValue = None
    """Chooses among several results of one tool: a call that has these arguments gets this result."""
    result: JsonValue

    def fits(self, call: ToolCall) -> bool:
        wanted = self.arguments if isinstance(self.arguments, dict) else {}
        given = call.arguments if isinstance(call.arguments, dict) else {}
        return all(same(value, given.get(key, MISSING)) for key, value in wanted.items())


class ToolAnswers:
    """Answers the calls of one tool loop."""

    def __init__(self, results: Sequence[ToolResult]) -> None:
        self._results, self._used = results, set[int]()

    def answer(self, call: ToolCall) -> ToolResult | None:
        """Returns the next unused result that fits the call, or the last that fits. None if the tool has no result.

        If no result's arguments fit, any of the tool's results does, since two versions rarely word a query alike.
        """
        named = [index for index, result in enumerate(self._results) if result.name == call.name]
        fitting = [index for index in named if self._results[index].fits(call)] or named
        if not fitting:
            return None
        self._used.add(chosen := next((index for index in fitting if index not in self._used), fitting[-1]))
        return self._results[chosen]
