"""Builds a version's messages for a case, and applies the checks that every reply must pass."""

from collections.abc import Iterator, Sequence
from datetime import date
from functools import cached_property
from typing import Any

from domain.evals.checks import Check, Equals, JsonSchema, Refuses, TimedReply
from domain.evals.json_output import MISSING, parse
from domain.evals.suite import Case
from domain.prompts.content import Content, Placeholder
from promptramp import RenderError
from promptramp._core.rendering import Message, Renderer
from promptramp._core.requests import API_PARAMETERS, api_of


class VersionUnderTest:
    def __init__(self, content: Content, today: date) -> None:
        self.content, self._today = content, today
        self._placeholders = [part.placeholder for part in content.messages if isinstance(part, Placeholder)]
        self._names = [*(variable.name for variable in content.variables), *self._placeholders]
        self._needed_text = {v.name for v in content.variables if v.required and v.type in ("string", "any")}
        # Skip validation, so that a schema that cannot be applied makes each case error instead of crashing the run.
        schema = JsonSchema.model_construct(json_schema=content.output_schema or {})
        self._output_check = schema if content.output_format == "json" else None

    @cached_property
    def _renderer(self) -> Renderer:
        return Renderer(self.content.model_dump(mode="json"))

    def messages_for(self, case: Case) -> list[Message]:
        """Returns the messages to send for a case. Raises RenderError."""
        if self.content.model is None:
            raise RenderError("this version names no model")
        values, history = self._values_of(case), [turn.model_dump() for turn in case.history]
        if history and (free := [name for name in self._placeholders if values.get(name) is None]):
            values[free[0]], history = history, []
        messages = self._renderer.render(values, self._today)
        if case.input is not None and ("input" not in self._names or "input" in case.vars):
            return [*messages, *history, {"role": "user", "content": case.input}]
        last = len(messages) - bool(messages and messages[-1]["role"] == "user")
        return [*messages[:last], *history, *messages[last:]]

    def _values_of(self, case: Case) -> dict[str, Any]:
        """Returns the case's variables. An empty cell becomes "" where text is required, and is otherwise left out."""
        values = case.values_for(self._names)
        values |= {name: "" for name in self._needed_text if values.get(name, "") is None and name in values}
        for name in self._placeholders:
            if isinstance(cell := values.get(name), str) and (turns := parse(cell)) is not MISSING:
                values[name] = turns
        return self._renderer.typed(case.vars | values)

    @property
    def checks_its_output(self) -> bool:
        return self._output_check is not None

    def faults_in(self, seen: TimedReply, checks: Sequence[Check]) -> Iterator[str]:
        """Yields the problems that fail a reply whatever its checks say, such as being cut off or empty.

        Such a reply would pass every `not` check. A refusal or an empty reply is allowed if the case expects it.
        """
        reply = seen.reply
        refusal_wanted = any(isinstance(check, Refuses) and check.refuses for check in checks)
        if reply.cut_off:
            yield "the reply was cut off at its token limit"
        elif reply.refused:
            yield from () if refusal_wanted else ("the model refused",)
        elif reply.tool_calls:
            return
        elif not reply.text.strip() and not any(isinstance(c, Equals) and not c.equals.strip() for c in checks):
            yield "the reply is empty"
        elif self._output_check and not (grade := self._output_check.grade(seen)).passed:
            yield f"{'output_format' if self.content.output_schema is None else 'output_schema'} ({grade.why})"

    def notes(self) -> Iterator[str]:
        provider, api = self.content.provider, api_of(self.content.model_dump(include={"provider", "api"}))
        if provider and (unsent := sorted(self.content.parameters.keys() - API_PARAMETERS[api])):
            yield f"not sent, since {provider} takes no such parameter: {', '.join(unsent)}"
