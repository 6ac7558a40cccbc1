"""Builds a version's messages for a case, and applies the checks that every reply must pass."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from functools import cached_property
from typing import Any

from domain.evals.case_files import file_named_by, items_of
from domain.evals.checks import Check, Equals, JsonSchema, Refuses
from domain.evals.json_output import MISSING, parse
from domain.evals.suite import Case
from domain.prompts.content import Content, Placeholder
from evaluation.tool_loop import MAX_TURNS, ToolLoop
from promptramp import RenderError
from promptramp._core.model_traits import api_of
from promptramp._core.output_validation import incompleteness_of
from promptramp._core.rendering import Message, Renderer
from promptramp._core.requests import API_PARAMETERS


class VersionUnderTest:
    def __init__(self, content: Content, today: date, files: Mapping[str, str]) -> None:
        """`files` has the suite's files as base64, by hash."""
        self.content, self._today, self._files = content, today, files
        self._placeholders = [part.placeholder for part in content.messages if isinstance(part, Placeholder)]
        self._names = [*(variable.name for variable in content.variables), *self._placeholders]
        self._content_names = {n for v in content.variables if v.type == "content" for n in (v.name, v.alias) if n}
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
        values = self._renderer.typed(case.vars | values)
        for name in self._content_names & values.keys():
            if any(file_named_by(item) in case.files for item in items_of(values[name])):
                values[name] = [self._block_for(case, item) for item in items_of(values[name])]
        return values

    def _block_for(self, case: Case, item: Any) -> Any:
        if (path := file_named_by(item)) is None or (file := case.files.get(path)) is None:
            return item
        return file.as_block(path, self._files[file.hash])

    @property
    def checks_its_output(self) -> bool:
        return self._output_check is not None

    def faults_in(self, loop: ToolLoop, checks: Sequence[Check]) -> Iterator[str]:
        """Yields the problems that fail a reply whatever its checks say, such as being cut off or empty.

        Such a reply would pass every `not` check. A refusal or an empty reply is allowed if the case expects it.
        """
        reply, incomplete = loop.last, incompleteness_of(loop.last)
        refusal_wanted = any(isinstance(check, Refuses) and check.refuses for check in checks)
        if loop.is_unfinished:
            yield f"the model was still calling tools after the limit of {MAX_TURNS} turns"
        elif incomplete == "cut_off":
            yield "the reply was cut off at its token limit"
        elif reply.refused:
            yield from () if refusal_wanted else ("the model refused",)
        elif reply.tool_calls:
            return
        elif incomplete == "empty" and not any(isinstance(c, Equals) and not c.equals.strip() for c in checks):
            yield "the reply is empty"
        elif self._output_check and not (grade := self._output_check.grade(loop.total)).passed:
            yield f"{'output_format' if self.content.output_schema is None else 'output_schema'} ({grade.why})"

    def notes(self) -> Iterator[str]:
        provider, api = self.content.provider, api_of(self.content.model_dump(include={"provider", "api"}))
        if provider and (unsent := sorted(self.content.parameters.keys() - API_PARAMETERS[api])):
            yield f"not sent, since {provider} takes no such parameter: {', '.join(unsent)}"
