"""Renders a version's content and variables into messages, for the SDK and the service."""

import json
from collections.abc import Mapping
from datetime import UTC, date, datetime
from difflib import get_close_matches
from typing import Any

from promptramp._core.content_blocks import text_block, with_breakpoint
from promptramp._core.content_variables import BlockMarkers, holds_media
from promptramp._core.errors import RenderError
from promptramp._core.model_traits import api_of, cache_marker
from promptramp._core.render_budget import RenderBudget
from promptramp._core.templates import ABSENT, MAX_CHARACTERS, Template, as_text, check_size
from promptramp._core.turns import as_turn

Message = dict[str, Any]
_Join = tuple[str, list[str], list[tuple[int, str]]]
"""A message's role, its parts, and the places of the variables among them."""

CURRENT_DATE = "current_date"
"""A variable that defaults to today's date."""

_MAX_REPEATS_IN_A_JOIN = 20
_TAKE_TEXT = ("string", "any", "content")

_TYPES: dict[str, tuple[type, ...]] = {
    "string": (str,),
    "integer": (int,),
    "number": (int, float),
    "boolean": (bool,),
    "list": (list, tuple),
    "object": (dict,),
    "content": (str, list, tuple, dict),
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
        self._api, self._model = api_of(content), content.get("model")
        takes_breakpoints = bool(cache_marker(self._api, self._model))
        self._cached = {n for n, part in enumerate(content["messages"]) if part.get("cache") and takes_breakpoints}
        self._content_names = [variable["name"] for variable in self._variables if variable["type"] == "content"]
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
                    for index in self._cached:
                        self._add_breakpoint(messages[index])
                    return messages
            except (KeyError, TypeError):  # a value is left out, or is not text
                pass
        return self.render_in_full(given, today or datetime.now(UTC).date())

    def render_in_full(self, given: Mapping[str, Any], today: date) -> list[Message]:
        values = self._bind(given, today)
        if not self._has_logic:
            return self._messages_for(given, values, today)
        with RenderBudget():
            return self._messages_for(given, values, today)

    def _messages_for(self, given: Mapping[str, Any], values: dict[str, Any], today: date) -> list[Message]:
        messages: list[Message] = []
        size, markers = 0, self._mark_blocks(values) if self._content_names else None
        for index, (name, template) in enumerate(self._messages):
            if template is None:
                messages += _earlier_turns(name, given.get(name))
            else:
                messages.append({"role": name, "content": (text := template.render(values))})
                check_size(size := size + len(text))
                if markers:
                    self._insert_blocks(messages, index, markers)
                if index in self._cached:
                    self._add_breakpoint(messages[-1])
        turns: list[Message] = []
        for example in self._examples:
            turns += self.example_turns(example, today)
            check_size(size := size + len(turns[-2]["content"]))
        messages[self._examples_at : self._examples_at] = turns
        return messages

    def _mark_blocks(self, values: dict[str, Any]) -> BlockMarkers:
        """Replaces each value that holds blocks with its marker."""
        names = [n for n in self._content_names if not isinstance(values[n], str) and values[n] is not ABSENT]
        blocks = {name: values.pop(name) for name in names}
        markers = BlockMarkers(self._api, self._model, values)
        values |= {name: markers.marker_for(name, value) for name, value in blocks.items()}
        return markers

    def _insert_blocks(self, messages: list[Message], index: int, markers: BlockMarkers) -> None:
        """Replaces the markers in the last of `messages`, which is the version's message at `index`."""
        # The last message of a version that has only system messages is sent as the user's.
        is_question = index == len(self._messages) - 1 and all(turn.get("role") == "system" for turn in messages)
        role = "user" if is_question and not self._examples else messages[-1]["role"]
        messages[-1]["content"] = markers.split(messages[-1]["content"], role)

    def _add_breakpoint(self, message: Message) -> None:
        body = message["content"]
        if (self._api, message["role"]) != ("responses", "assistant") and (not isinstance(body, str) or body.strip()):
            *first, last = [text_block(body, self._api)] if isinstance(body, str) else body
            message["content"] = [*first, with_breakpoint(last, self._api, self._model)]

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
        take_any_text = all(v["type"] in _TAKE_TEXT and v["choices"] is None for v in self._variables)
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
            elif not isinstance(value, str) and variable["type"] in ("any", "string") and holds_media(value):
                raise RenderError(f'the variable "{name}" was given content blocks. Declare it with `type: content`')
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
            if name := next((n for n in self._content_names if not isinstance(asked.get(n) or "", str)), None):
                raise RenderError(f'an example can give the variable "{name}" only text')
            left_out = {v["name"]: self._left_out(v, asked, today) for v in used if asked.get(v["name"]) is None}
            asked = question.render(asked | left_out)
        return [
            {"role": "user", "content": as_text(asked)},
            {"role": "assistant", "content": as_text(example["output"])},
        ]


def _earlier_turns(name: str, turns: object) -> list[Message]:
    if turns is None:
        return []
    plain: list[Any] = [as_turn(turn) for turn in turns] if isinstance(turns, list | tuple) else [None]
    if not all(isinstance(turn, dict) and ("role" in turn or _is_responses_item(turn)) for turn in plain):
        raise RenderError(f'the placeholder "{name}" takes a list of messages, each with a role and its content')
    return plain


def _is_responses_item(turn: Message) -> bool:
    """Whether a turn is one of the Responses API's items that have no role, such as a tool call or its output."""
    return str(turn.get("type")).endswith(("_call", "_call_output", "reasoning", "item_reference", "compaction"))


def _convert(value: object, kind: str) -> object:
    if kind == "string" and isinstance(value, bool | int | float):
        return as_text(value)
    if not isinstance(value, str) or kind in _TAKE_TEXT:
        return value
    text = value.strip()
    if not text:
        return None
    try:
        return int(text) if kind == "integer" else json.loads(text.lower() if kind == "boolean" else text)
    except (ValueError, RecursionError):
        return value  # rendering names the variable and the type that it wants
