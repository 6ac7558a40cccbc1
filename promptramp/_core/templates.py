"""Parses and renders a message's template. Lint and rendering share this parser."""

import json
import re
from collections.abc import Iterator, Mapping
from string import Formatter
from typing import Any, Literal

import minijinja

from promptramp._core.errors import RenderError
from promptramp._core.jinja_costs import size
from promptramp._core.jinja_limits import TemplateSyntaxError as TemplateSyntaxError
from promptramp._core.jinja_limits import not_jinja
from promptramp._core.jinja_metering import MeteredTemplate, pending_operands
from promptramp._core.plain_data import has_own_text, plain_data
from promptramp._core.render_budget import RenderBudget, TooMuchWork, spend

Syntax = Literal["jinja", "format"]

MAX_FUEL = 2_000_000
"""Bounds a template's steps, including those that metering adds. The engine also charges for the text written."""
MAX_CHARACTERS = 10_000_000

_SUBSTITUTION = re.compile(r"\{\{ *([A-Za-z_][A-Za-z0-9_]*) *\}\}")
_NOT_VARIABLES = {"true", "True", "false", "False", "none", "None", "not"}
_CAUSES = {"OutOfFuel": "it does too much work", "UndefinedError": "it asks for a field or item that the value lacks"}
_JINJA_OPENER = re.compile(r"\{[{%#]")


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
    """Formats a value for a prompt: None as empty text, booleans and structured data as JSON, the rest with `str`."""
    if isinstance(value, str):
        return value
    if value is None or value is ABSENT:
        return ""
    if not isinstance(value, bool | dict | list | tuple) and not has_own_text(value):
        value = plain_data(value)
    return _to_json(value) if isinstance(value, bool | dict | list | tuple) else str(value)


def _to_json(value: object, indent: int | None = None) -> str:
    if indent is not None and not 0 <= indent <= 8:
        raise RenderError("tojson takes an indent from 0 to 8")
    encoder = json.JSONEncoder(
        ensure_ascii=False, indent=indent, default=lambda v: None if v is ABSENT else plain_data(v)
    )
    pieces, length = [], 0
    try:
        for piece in encoder.iterencode(value):
            check_size(length := length + len(piece))
            pieces.append(piece)
    except (TypeError, RecursionError) as error:
        raise RenderError(f"a value cannot be written as JSON: {error}") from None
    return "".join(pieces)


def _is_defined(value: object = None) -> bool:
    return value is not None and value is not ABSENT


def _default(value: object = None, fallback: object = "", when_false: bool = False) -> object:
    return value if _is_defined(value) and (value or not when_false) else fallback


def _written(value: object) -> str:
    if isinstance(value, str):
        return value
    spend(size(value))
    return as_text(value)


def _environment(metered: MeteredTemplate) -> minijinja.Environment:
    environment = minijinja.Environment(
        undefined_behavior="strict",
        auto_escape_callback=lambda _: False,
        keep_trailing_newline=True,
        fuel=MAX_FUEL,
        debug=False,
        finalizer=_written,
        # The built-in tojson escapes "<" for HTML.
        filters={"tojson": _to_json, "default": _default, "d": _default, **metered.filters},
        tests={"defined": _is_defined, "undefined": lambda value=None: not _is_defined(value), **metered.tests},
    )
    for function in ("namespace", "debug", "cycler", "joiner"):
        environment.remove_global(function)
    environment.add_template("prompt", metered.source)
    return environment


class Template:
    """One message's text, parsed once."""

    __slots__ = ("_jinja", "_source", "parts", "variables")

    def __init__(self, source: str, syntax: Syntax = "jinja") -> None:
        self._source = source
        self._jinja: minijinja.Environment | None = None
        self.parts: list[str] = []
        """Alternating text and variable names, if the template has no logic. A join is far quicker than Jinja."""
        if syntax == "format":
            self.parts = _split_format(source)
            self.variables = frozenset(self.parts[1::2])
        else:
            self._parse_jinja(source)

    def _parse_jinja(self, source: str) -> None:
        parts = _SUBSTITUTION.split(source)
        is_plain = not _JINJA_OPENER.search("{".join(parts[::2]))
        if is_plain and _NOT_VARIABLES.isdisjoint(parts[1::2]):
            self.parts, self.variables = parts, frozenset(parts[1::2])
            return
        metered = MeteredTemplate(source)
        try:
            self._jinja = _environment(metered)
            # `range` and `dict` are functions where they are called, and variables like any other elsewhere.
            self.variables = frozenset(self._jinja.undeclared_variables_in_template("prompt") - metered.called)
        except minijinja.TemplateError as error:
            raise not_jinja(error.detail or error.kind, error.line or 1) from None
        if metered.refusal:
            metered.refusal.variables = self.variables
            raise metered.refusal

    def render(self, values: Mapping[str, Any]) -> str:
        """Inserts `values`, which must cover `variables`. A value is inserted once, and never read as a template."""
        if self._jinja is None:
            parts, length = self.parts.copy(), sum(map(len, self.parts[::2]))
            for index in range(1, len(parts), 2):
                parts[index] = as_text(values[parts[index]])
                check_size(length := length + len(parts[index]))
            check_size(length)
            text = "".join(parts)
        else:
            text = self._run(self._jinja, values)
            check_size(len(text))
        spend(len(text))
        return text

    def _run(self, jinja: minijinja.Environment, values: Mapping[str, Any]) -> str:
        operands = pending_operands.set([])
        try:
            with RenderBudget():
                return jinja.render_template("prompt", **values)
        except minijinja.TemplateError as error:
            cause = _CAUSES.get(error.kind) or error.detail or error.kind
            kind = TooMuchWork if error.kind == "OutOfFuel" else RenderError
            raise kind(f"line {error.line or 1} of the template failed: {cause}{self._quote(error.line)}") from None
        except RenderError as error:
            if str(error).startswith("line "):
                raise
            raise type(error)(f"the template failed: {error}") from None
        except (TypeError, ValueError, ArithmeticError, AttributeError, RecursionError) as error:
            raise RenderError(f"the template failed: {error}") from None
        except BaseException as error:
            # A panic in the engine passes `except Exception`, and its class cannot be imported.
            if type(error).__name__ != "PanicException":
                raise
            raise RenderError(f"the template failed: {error}") from None
        finally:
            pending_operands.reset(operands)

    def _quote(self, line: int | None) -> str:
        """Quotes the line's tags, which name the variables at fault."""
        tags = re.findall(r"\{[{%][^{}]{0,100}[}%]\}", self._source.split("\n")[(line or 1) - 1])
        return f", in {' '.join(tags[:5])}" if tags else ""


def check_size(characters: int) -> None:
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
