"""Renders a version's content and variables into messages, for the SDK and the service."""

import json
from collections.abc import Mapping
from datetime import UTC, date, datetime
from difflib import get_close_matches
from typing import Any

from promptramp._core.errors import RenderError
from promptramp._core.render_budget import Budget
from promptramp._core.templates import ABSENT, MAX_CHARACTERS, Template, as_text, check_size

Message = dict[str, Any]
_Join = tuple[str, list[str], list[tuple[int, str]]]
"""A message's role, its parts, and the places of the variables among them."""

CURRENT_DATE = "current_date"
"""A variable that defaults to today's date."""

_MAX_REPEATS_IN_A_JOIN = 20

_TYPES: dict[str, tuple[type, ...]] = {
    "string": (str,),
    "integer": (int,),
    "number": (int, float),
    "boolean": (bool,),
    "list": (list, tuple),
    "object": (dict,),
}


def fits(value: object, kind: str) -> bool:
    """Whether a value is of a variable's declared type."""
    return kind == "any" or (isinstance(value, _TYPES[kind]) and (kind == "boolean" or not isinstance(value, bool)))


class Renderer:
    def __init__(self, content: Mapping[str, Any]) -> None:
        self._variables: list[Mapping[str, Any]] = content["variables"]
        self._messages: list[tuple[str, Template | None]] = [
            (part["placeholder"], None)
            if "placeholder" in part
            else (part["role"], Template(part["content"], part["syntax"]))
            for part in content["messages"]
        ]
        self._question = next((t for role, t in reversed(self._messages) if role == "user" and t), None)
        self._examples: list[Mapping[str, Any]] = content["examples"]
        self._examples_at = next(
            (index for index, (role, template) in enumerate(self._messages) if template is None or role != "system"),
            len(self._messages),
        )
        self._has_logic = any(template and not template.parts for _, template in self._messages)
        self._joins = self._as_joins()

    def render(self, given: Mapping[str, Any], today: date | None = None) -> list[Message]:
        """Renders the messages. Unused variables are ignored, so that one call can suit two versions.

        This is the fast path, for templates with no logic and text for every variable. Every other case, and every
        error, is left to `render_in_full`.
        """
        if self._joins:
            messages, size = [], 0
            try:
                for role, parts, gaps in self._joins:
                    filled = parts.copy()
                    for place, name in gaps:
                        filled[place] = given[name]
                    messages.append({"role": role, "content": (text := "".join(filled))})
                    size += len(text)
                if size <= MAX_CHARACTERS:
                    return messages
            except (KeyError, TypeError):  # a value is left out, or is not text
                pass
        return self.render_in_full(given, today or datetime.now(UTC).date())

    def render_in_full(self, given: Mapping[str, Any], today: date) -> list[Message]:
        values = self._bind(given, today)
        if not self._has_logic:
            return self._messages_for(given, values, today)
        with Budget():
            return self._messages_for(given, values, today)

    def _messages_for(self, given: Mapping[str, Any], values: Mapping[str, Any], today: date) -> list[Message]:
        messages: list[Message] = []
        size = 0
        for name, template in self._messages:
            if template is None:
                messages += _earlier_turns(name, given.get(name))
            else:
                messages.append({"role": name, "content": (text := template.render(values))})
                check_size(size := size + len(text))
        turns: list[Message] = []
        for example in self._examples:
            turns += self.example_turns(example, today)
            check_size(size := size + len(turns[-2]["content"]))
        messages[self._examples_at : self._examples_at] = turns
        return messages

    def typed(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Converts values from untyped sources, such as a CSV cell or a flag, to their declared types."""
        values = dict(given)
        for variable in self._variables:
            for name in (variable["name"], variable.get("alias")):
                if name and values.get(name) is not None:
                    values[name] = _convert(values[name], variable["type"])
        return values

    def _as_joins(self) -> list[_Join] | None:
        plain = [(role, template) for role, template in self._messages if template and template.parts]
        used = {name for _, template in plain for name in template.variables}
        take_any_text = all(v["type"] in ("string", "any") and v["choices"] is None for v in self._variables)
        if self._examples or len(plain) < len(self._messages) or not take_any_text:
            return None
        # A join is measured only after it is built, so it must not repeat a large value many times.
        if sum(len(template.parts) // 2 for _, template in plain) > len(used) + _MAX_REPEATS_IN_A_JOIN:
            return None
        if used != {variable["name"] for variable in self._variables}:
            return None
        return [(role, template.parts, list(enumerate(template.parts))[1::2]) for role, template in plain]

    def _bind(self, given: Mapping[str, Any], today: date) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for variable in self._variables:
            name, value = variable["name"], given.get(variable["name"])
            if value is None and variable.get("alias"):
                value = given.get(variable["alias"])
            if value is None:
                value = self._left_out(variable, given, today)
            elif not fits(value, variable["type"]):
                raise RenderError(
                    f'the variable "{name}" takes the type {variable["type"]}, not {type(value).__name__}'
                )
            elif variable["choices"] is not None and value not in variable["choices"]:
                raise RenderError(f'the variable "{name}" must be one of {as_text(variable["choices"])}')
            values[name] = value
        return values

    def _left_out(self, variable: Mapping[str, Any], given: Mapping[str, Any], today: date) -> object:
        name = variable["name"]
        if variable["default"] is not None:
            return variable["default"]
        if name == CURRENT_DATE:
            return today.isoformat()
        if not variable["required"]:
            return ABSENT
        close = get_close_matches(name, given.keys() - {known["name"] for known in self._variables}, n=1)
        raise RenderError(f'the variable "{name}" is missing' + (f'. Is "{close[0]}" meant for it?' if close else ""))

    def example_turns(self, example: Mapping[str, Any], today: date) -> list[Message]:
        """Renders an example as two turns. Its input is a user turn, or variables for the last user message."""
        asked, question = example["input"], self._question
        if question is not None and isinstance(asked, dict):
            used = [variable for variable in self._variables if variable["name"] in question.variables]
            left_out = {v["name"]: self._left_out(v, asked, today) for v in used if asked.get(v["name"]) is None}
            asked = question.render(asked | left_out)
        return [
            {"role": "user", "content": as_text(asked)},
            {"role": "assistant", "content": as_text(example["output"])},
        ]


def _earlier_turns(name: str, turns: object) -> list[Message]:
    if turns is None:
        return []
    if not isinstance(turns, list | tuple) or not all(isinstance(turn, Mapping) and "role" in turn for turn in turns):
        raise RenderError(f'the placeholder "{name}" takes a list of messages, each with a role and its content')
    return [dict(turn) for turn in turns]


def _convert(value: object, kind: str) -> object:
    if kind == "string" and isinstance(value, bool | int | float):
        return as_text(value)
    if not isinstance(value, str) or kind in ("string", "any"):
        return value
    text = value.strip()
    if not text:
        return None
    try:
        return int(text) if kind == "integer" else json.loads(text.lower() if kind == "boolean" else text)
    except (ValueError, RecursionError):
        return value  # rendering names the variable and the type that it wants
