"""Parses and renders a message's template. Lint and rendering share this parser."""

import json
import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import pairwise
from string import Formatter
from typing import Any, Literal

import minijinja

from promptramp._core.errors import RenderError
from promptramp._core.jinja_limits import Tag, checked_tags
from promptramp._core.jinja_limits import TemplateSyntaxError as TemplateSyntaxError

Syntax = Literal["jinja", "format"]

MAX_FUEL = 1_000_000
"""Bounds a render's work. minijinja also charges for the size of the strings that a template builds."""
MAX_CHARACTERS = 10_000_000

_JINJA_GLOBALS = {"range", "dict"}
_SUBSTITUTION = re.compile(r"\{\{ *([A-Za-z_][A-Za-z0-9_]*) *\}\}")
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
    """Formats a value for a prompt: None as empty text, booleans and collections as JSON, the rest with `str`."""
    if isinstance(value, str):
        return value
    if value is None or value is ABSENT:
        return ""
    return _to_json(value) if isinstance(value, bool | dict | list | tuple) else str(value)


def _to_json(value: object, indent: int | None = None) -> str:
    if indent is not None and not 0 <= indent <= 8:
        raise RenderError("tojson takes an indent from 0 to 8")
    encoder = json.JSONEncoder(ensure_ascii=False, indent=indent, default=lambda v: None if v is ABSENT else str(v))
    pieces, size = [], 0
    try:
        for piece in encoder.iterencode(value):
            check_size(size := size + len(piece))
            pieces.append(piece)
    except (TypeError, RecursionError) as error:
        raise RenderError(f"a value cannot be written as JSON: {error}") from None
    return "".join(pieces)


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
    environment.remove_global("namespace")  # it would let a loop carry a list, and double it each time round
    environment.add_template("prompt", source)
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
        tags = checked_tags(source)
        try:
            jinja = _environment(source)
            # `range` and `dict` are functions where they are called, and variables like any other elsewhere.
            called = {name for tag in tags for name, sign in pairwise(tag.tokens) if sign == "("} & _JINJA_GLOBALS
            self.variables = frozenset(jinja.undeclared_variables_in_template("prompt") - called)
        except minijinja.TemplateError as error:
            raise TemplateSyntaxError(
                f"the template is not valid Jinja: {error.detail or error.kind}. "
                "Put literal {{, {% or {# between {% raw %} and {% endraw %}",
                error.line or 1,
            ) from None
        for tag in tags:
            _require_known_names(tag)
        parts = _SUBSTITUTION.split(source)
        if self.variables == set(parts[1::2]) and not _JINJA_OPENER.search("{".join(parts[::2])):
            self.parts = parts
        else:
            self._jinja = jinja

    def render(self, values: Mapping[str, Any]) -> str:
        """Inserts `values`, which must cover `variables`. A value is inserted once, and never read as a template."""
        if self._jinja is None:
            parts = self.parts.copy()
            for index in range(1, len(parts), 2):
                parts[index] = as_text(values[parts[index]])
            check_size(sum(map(len, parts)))
            return "".join(parts)
        try:
            text = self._jinja.render_template("prompt", **values)
        except minijinja.TemplateError as error:
            cause = _CAUSES.get(error.kind) or error.detail or error.kind
            raise RenderError(
                f"line {error.line or 1} of the template failed: {cause}{self._quote(error.line)}"
            ) from None
        except (TypeError, ValueError, RecursionError) as error:
            raise RenderError(f"the template failed: {error}") from None
        check_size(len(text))
        return text

    def _quote(self, line: int | None) -> str:
        """Quotes the line's tags, which name the variables at fault."""
        tags = re.findall(r"\{[{%][^{}]{0,100}[}%]\}", self._source.split("\n")[(line or 1) - 1])
        return f", in {' '.join(tags[:5])}" if tags else ""


def _require_known_names(tag: Tag) -> None:
    for kind, mark in (("filter", "|"), ("test", "is")):
        for name in tag.after(mark):
            if not _is_known(f"0 {mark} {name}"):
                raise TemplateSyntaxError(f'there is no {kind} named "{name}"', tag.line)


@lru_cache(maxsize=256)
def _is_known(expression: str) -> bool:
    """Returns whether a filter or test exists, by evaluating it, since the engine does not list them."""
    try:
        _environment("").eval_expr(expression)
    except minijinja.TemplateError as error:
        return error.kind not in ("UnknownFilter", "UnknownTest")
    except TypeError:  # one of ours, which wants other arguments
        pass
    return True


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
