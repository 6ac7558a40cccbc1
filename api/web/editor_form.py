"""Converts a version to the editor's form fields, and the fields to a new version's content.

A draft is only text, so whatever was typed can be shown again, even if the text is not a valid version.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from itertools import count, takewhile
from typing import Any, Self, TypeVar

from api.web.session import Form, validated, with_plain_newlines
from domain.common.errors import Invalid
from domain.prompts.content import About, Content, Message, Placeholder, Variable
from promptramp._core.model_traits import other_vendor
from promptramp._core.templates import as_text


@dataclass
class MessageFields:
    role: str = "user"
    """A message's role, or `placeholder`, in which case `text` is the placeholder's name."""
    text: str = ""
    syntax: str = "jinja"
    cache: str = ""

    @classmethod
    def of(cls, part: Message | Placeholder) -> Self:
        if isinstance(part, Placeholder):
            return cls("placeholder", part.placeholder)
        return cls(part.role, with_plain_newlines(part.content), part.syntax, "yes" if part.cache else "")

    def part(self, base: Content) -> object:
        """A form cannot hold a carriage return, so a message that looks untouched is taken from the base."""
        if untouched := next((part for part in base.messages if self.of(part) == self), None):
            return untouched
        if self.role == "placeholder":
            return {"placeholder": self.text.strip()}
        return {"role": self.role, "content": self.text, "syntax": self.syntax, "cache": bool(self.cache)}


@dataclass
class VariableFields:
    name: str = ""
    type: str = "string"
    required: str = "yes"
    default: str = ""
    choices: str = ""
    """One choice on each line."""
    description: str = ""

    @classmethod
    def of(cls, variable: Variable) -> Self:
        default, choices = shown(variable.default), "\n".join(map(shown, variable.choices or ()))
        required = "yes" if variable.required else "no"
        return cls(variable.name, variable.type, required, default, choices, shown(variable.description))

    def variable(self, base: Content) -> dict[str, Any]:
        """Text cannot tell 5 from "5", or an empty default from none, so what looks untouched comes from the base."""
        typed = {
            "default": self._value(self.default) if self.default else None,
            "choices": [self._value(line) for line in self.choices.split("\n") if line.strip()] or None,
            "description": self.description,
        }
        name = self.name.strip()
        alias = next((was.alias for was in base.variables if was.name == name), None)
        for was in (v for v in base.variables if (v.name, v.type) == (name, self.type)):
            untouched = [key for key in typed if getattr(self.of(was), key) == getattr(self, key)]
            typed |= {key: getattr(was, key) for key in untouched if key != "default" or self.required == "no"}
        return typed | {"name": name, "type": self.type, "required": self.required == "yes", "alias": alias}

    def _value(self, text: str) -> object:
        if self.type in ("string", "any", "content"):
            return text
        return _from_json(text, f'"{text[:100]}" is not of the type {self.type}, which the variable "{self.name}" has')


Row = TypeVar("Row", MessageFields, VariableFields)


@dataclass
class EditorForm:
    messages: list[MessageFields]
    variables: list[VariableFields]
    model: str = ""
    parameters: str = ""
    description: str = ""
    changelog: str = ""
    bump: str = ""
    samples: dict[str, str] = field(default_factory=dict)
    """Values to render the preview with."""

    @classmethod
    def of(cls, content: Content, about: About) -> Self:
        return cls(
            [MessageFields.of(part) for part in content.messages],
            [VariableFields.of(variable) for variable in content.variables],
            content.model or "",
            json.dumps(content.parameters, ensure_ascii=False) if content.parameters else "",
            about.description,
        )

    @classmethod
    def read(cls, form: Form) -> Self:
        return cls(
            _rows(MessageFields, form, "message"),
            _rows(VariableFields, form, "variable"),
            **{key: form.get(key, "") for key in ("model", "parameters", "description", "changelog", "bump")},
            samples={key.removeprefix("sample."): text for key, text in form.items() if key.startswith("sample.")},
        )

    def rearrange(self, action: str) -> None:
        """Apply a row action, such as `add-message`, `remove-variable:2` or `raise-message:1`."""
        verb, _, number = action.partition(":")
        index = int(number) if number.isascii() and number.isdecimal() and len(number) < 6 else -1
        if verb == "add-message":
            syntax = next((row.syntax for row in self.messages if row.role != "placeholder"), "jinja")
            self.messages.append(MessageFields(syntax=syntax))
        elif verb == "add-variable":
            self.variables.append(VariableFields())
        elif verb == "remove-message" and index >= 0:
            del self.messages[index : index + 1]
        elif verb == "remove-variable" and index >= 0:
            del self.variables[index : index + 1]
        elif verb == "raise-message" and 0 < index < len(self.messages):
            self.messages.insert(index - 1, self.messages.pop(index))

    def content(self, base: Content) -> Content:
        """Build the edited content. Examples, tools and the output schema come from the base."""
        model, advice = self.model.strip() or None, 'The parameters must be JSON, such as {"max_tokens": 64}'
        edited = {
            "messages": [row.part(base) for row in self.messages],
            "variables": [row.variable(base) for row in self.variables if row != VariableFields()],
            "model": model,
            "provider": _provider(model, base),
            "api": base.api if model == base.model or "claude" not in (model or "") else "chat",
            "parameters": _from_json(self.parameters.strip() or "{}", advice),
        }
        return validated(Content, **dict(base) | edited)


def _provider(model: str | None, base: Content) -> str | None:
    """Another Claude model stays on the same cloud. None leaves the provider to follow from the name."""
    stays = model == base.model or (base.provider in ("bedrock", "vertex") and "claude" in (model or ""))
    return base.provider if stays else other_vendor(model or "")


def shown(value: object) -> str:
    return "" if value is None else with_plain_newlines(as_text(value))


def _from_json(text: str, advice: str) -> object:
    try:
        value = json.loads(text)
        json.dumps(value, allow_nan=False, ensure_ascii=False).encode()
    except (ValueError, RecursionError):
        raise Invalid(f"{advice}.") from None
    return value


def _rows(kind: type[Row], form: Form, label: str) -> list[Row]:
    names = [column.name for column in fields(kind)]
    present: Iterable[int] = takewhile(lambda index: f"{label}.{index}.{names[0]}" in form, count())
    return [kind(**{name: form.get(f"{label}.{index}.{name}", "") for name in names}) for index in present]
