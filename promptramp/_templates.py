"""The one template parser, for lint and for render."""

import json
import re
from collections.abc import Iterator, Mapping
from string import Formatter
from typing import Any, Literal

import minijinja

from promptramp._errors import RenderError

Syntax = Literal["jinja", "format"]

MAX_FUEL = 1_000_000
"""Bounds a render's work. minijinja also charges for the size of the strings that a template builds."""
MAX_CHARACTERS = 10_000_000

_JINJA_GLOBALS = {"range", "dict", "namespace"}
_SUBSTITUTION = re.compile(r"\{\{ *([A-Za-z_][A-Za-z0-9_]*) *\}\}")
_JINJA_OPENER = re.compile(r"\{[{%#]")
_HYPHENATED_NAME = re.compile(r"\{\{\s*([^\W\d]\w*(?:-[^\W\d]\w*)+)\s*\}\}")


class TemplateSyntaxError(RenderError):
    def __init__(self, message: str, line: int = 1) -> None:
        super().__init__(message)
        self.line = line
        """Counted from the template's first line."""


class _Absent:
    """An optional variable that was left out: false, empty, and not `defined`.

    Jinja's own undefined cannot serve, since it is strict here so that a misspelt attribute is an error.
    """

    def __bool__(self) -> bool:
        return False

    def __str__(self) -> str:
        return ""

    def __len__(self) -> int:
        return 0

    def __iter__(self) -> Iterator[object]:
        return iter(())


ABSENT = _Absent()


def as_text(value: object) -> str:
    """How a value reads in a prompt: text as it is, nothing as nothing, and the rest as JSON."""
    if isinstance(value, str):
        return value
    if value is None or value is ABSENT:
        return ""
    return _to_json(value) if isinstance(value, bool | dict | list | tuple) else str(value)


def _to_json(value: object, indent: int | None = None) -> str:
    if indent is not None and not 0 <= indent <= 8:
        raise RenderError("tojson takes an indent from 0 to 8")
    return json.dumps(None if value is ABSENT else value, ensure_ascii=False, indent=indent, default=str)


def _is_defined(value: object = None) -> bool:
    return value is not None and value is not ABSENT


def _default(value: object = None, fallback: object = "", when_false: bool = False) -> object:
    return value if _is_defined(value) and (value or not when_false) else fallback


def _environment(source: str) -> minijinja.Environment:
    environment = minijinja.Environment(
        undefined_behavior="strict",
        auto_escape_callback=lambda _: False,
        keep_trailing_newline=True,
        fuel=MAX_FUEL,
        debug=False,
        finalizer=as_text,
        # The built-in tojson escapes "<" for HTML.
        filters={"tojson": _to_json, "default": _default, "d": _default},
        tests={"defined": _is_defined, "undefined": lambda value=None: not _is_defined(value)},
    )
    environment.add_template("prompt", source)
    return environment


class Template:
    """One message's text, parsed once."""

    __slots__ = ("_jinja", "_parts", "variables")

    def __init__(self, source: str, syntax: Syntax = "jinja") -> None:
        self._jinja: minijinja.Environment | None = None
        self._parts: list[str] = []
        """Text and names by turns, for a template that has no logic. A join is far quicker than the engine."""
        if syntax == "format":
            self._parts = _split_format(source)
            self.variables = frozenset(self._parts[1::2])
        else:
            self._parse_jinja(source)

    def _parse_jinja(self, source: str) -> None:
        if found := _HYPHENATED_NAME.search(source):
            name = found[1]
            raise TemplateSyntaxError(
                f'"{name}" would be read as a subtraction. Name the variable "{name.replace("-", "_")}", '
                "or put spaces around the minus sign",
                source.count("\n", 0, found.start()) + 1,
            )
        try:
            jinja = _environment(source)
            self.variables = frozenset(jinja.undeclared_variables_in_template("prompt") - _JINJA_GLOBALS)
        except minijinja.TemplateError as error:
            raise TemplateSyntaxError(
                f"the template is not valid Jinja: {error.detail or error.kind}. "
                "Put literal {{, {% or {# between {% raw %} and {% endraw %}",
                error.line or 1,
            ) from None
        parts = _SUBSTITUTION.split(source)
        if self.variables == set(parts[1::2]) and not _JINJA_OPENER.search("{".join(parts[::2])):
            self._parts = parts
        else:
            self._jinja = jinja

    def render(self, values: Mapping[str, Any]) -> str:
        """`values` has every one of `variables`. Each is inserted once, and never read as a template."""
        if self._jinja is None:
            parts = self._parts.copy()
            for index in range(1, len(parts), 2):
                parts[index] = as_text(values[parts[index]])
            _check_size(sum(map(len, parts)))
            return "".join(parts)
        try:
            text = self._jinja.render_template("prompt", **values)
        except minijinja.TemplateError as error:
            cause = "it does too much work" if error.kind == "OutOfFuel" else error.detail or error.kind
            raise RenderError(f"line {error.line or 1} of the template failed: {cause}") from None
        except (TypeError, ValueError, RecursionError) as error:
            raise RenderError(f"the template failed: {error}") from None
        _check_size(len(text))
        return text


def _check_size(characters: int) -> None:
    if characters > MAX_CHARACTERS:
        raise RenderError(f"the rendered text is longer than the limit of {MAX_CHARACTERS:,} characters")


def _split_format(source: str) -> list[str]:
    parts, line = [""], 1
    advice = "Write a literal brace twice, as {{ or }}"
    try:
        for text, name, layout, conversion in Formatter().parse(source):
            parts[-1] += text
            line += text.count("\n")
            if name is None:
                continue
            if layout or conversion or not name.strip().isidentifier():
                raise ValueError(f"{{{name}{':' + layout if layout else ''}}} is not a plain variable name")
            parts += [name.strip(), ""]
    except ValueError as error:
        raise TemplateSyntaxError(f"the template is not valid format syntax: {error}. {advice}", line) from None
    return parts
