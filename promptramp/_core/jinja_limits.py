"""Checks a Jinja template's tags against limits, before the engine parses them.

The engine compiles a chain of operators or `elif`s by native recursion, so a long chain would crash the process.
Its work limit (fuel) ignores a list that holds another list twice, so a few steps could build an enormous value.
"""

import re
from collections.abc import Iterator
from itertools import pairwise, takewhile
from typing import NamedTuple

from promptramp._core.errors import RenderError

MAX_TOKENS_IN_A_TAG = 500
MAX_ELIFS = 200
MAX_EXPANSION = 1_000
"""How many values a name may stand for, with the names in its definition written out."""

_OPENER = re.compile(r"\{[{%#]")
# The engine skips only ASCII whitespace here. Text that is raw to one of us must be raw to the other.
_RAW = re.compile(r"\{%[-+]?[ \t\n\r\f]*+raw[ \t\n\r\f]*+[-+]?%\}")
_END_OF_RAW = re.compile(r"\{%[-+]?[ \t\n\r\f]*+endraw[ \t\n\r\f]*+[-+]?%\}")
STRING = r""""(?:[^"\\]++|\\.)*+"|'(?:[^'\\]++|\\.)*+\'"""
_TOKEN = re.compile(rf"\s*+({STRING}|\w+|.)", re.DOTALL)
_HYPHENATED_NAME = re.compile(r"\{\{\s*([^\W\d]\w*(?:-[^\W\d]\w*)+)\s*\}\}")
_KEYWORDS = {"in", "if", "elif", "else", "and", "or", "not"}
_UNSUPPORTED = {
    **dict.fromkeys(("include", "import", "from", "extends", "block"), "Compose prompts with `includes`"),
    **dict.fromkeys(
        ("macro", "call", "do", "with", "autoescape"), "A template has conditions, loops, filters and `set`"
    ),
}


class TemplateSyntaxError(RenderError):
    def __init__(self, message: str, line: int = 1) -> None:
        super().__init__(message)
        self.line = line
        """Counted from the template's first line."""


class UnboundedTemplate(TemplateSyntaxError):
    """The template is valid Jinja, but uses something whose cost has no bound. A stored version may hold one."""

    variables: frozenset[str] = frozenset()


class Tag(NamedTuple):
    line: int
    is_statement: bool
    tokens: list[str]
    start: int
    end: int


def not_jinja(cause: str, line: int) -> TemplateSyntaxError:
    advice = "Put literal {{, {% or {# between {% raw %} and {% endraw %}"
    return TemplateSyntaxError(f"the template is not valid Jinja: {cause}. {advice}", line)


def checked_tags(source: str) -> list[Tag]:
    tags, elifs, expansions = [], 0, dict[str, int]()
    for tag in _tags(source):
        keyword = next((token for token in tag.tokens if token not in "-+"), "") if tag.is_statement else ""
        if keyword in _UNSUPPORTED:
            raise TemplateSyntaxError(f"{{% {keyword} %}} is not supported. {_UNSUPPORTED[keyword]}", tag.line)
        if (elifs := elifs + (keyword == "elif")) > MAX_ELIFS:
            raise TemplateSyntaxError(f"a template can have up to {MAX_ELIFS} elif branches", tag.line)
        # Fuel counts steps, and each of these lets one step double a structure, or nest it deeper.
        pairs = set(pairwise(tag.tokens))
        if ("namespace", "(") in pairs or (keyword == "for" and "recursive" in tag.tokens[4:]):
            raise TemplateSyntaxError("a loop cannot carry state or call itself. Use `loop.index` to count", tag.line)
        if ("*", "[") in pairs or _repeats_a_list(tag.tokens):
            raise TemplateSyntaxError("a list cannot be repeated with *. Loop over `range`", tag.line)
        if keyword in ("set", "for"):
            _define(tag, keyword, expansions)
        tags.append(tag)
    return tags


def _define(tag: Tag, keyword: str, expansions: dict[str, int]) -> None:
    """Records how many values each newly defined name expands to, and enforces the limit.

    As with YAML's aliases, a name counts as everything it stands for. Brackets count too, since they add depth.
    """
    tokens = tag.tokens[tag.tokens.index(keyword) + 1 :]
    names = list(takewhile(lambda token: token not in (("in",) if keyword == "for" else ("=", "|")), tokens))
    size = 1 + sum(expansions.get(token, token in ("(", "[", "{")) for token in tokens[len(names) :])
    if size > MAX_EXPANSION:
        raise TemplateSyntaxError(
            f"this stands for more than {MAX_EXPANSION:,} values, with the names in it written out. "
            "Work it out in the app, and pass it as a variable",
            tag.line,
        )
    if keyword == "for":
        # `loop` can reach the items. The engine takes `in` as a name too, and then any word may be one.
        names = ["loop", *(names if names and names[-1] not in ",(" else tokens)]
    # Which definition holds depends on the branch taken, so the largest counts.
    for name in filter(str.isidentifier, names):
        expansions[name] = max(size, expansions.get(name, 0))


def _repeats_a_list(tokens: list[str]) -> bool:
    """Returns whether the tokens repeat a list literal: `[0] * n` does, and `prices[0] * n` does not."""
    are_lists: list[bool] = []
    for index, (before, token) in enumerate(pairwise(["(", *tokens])):
        if token == "[":
            are_lists.append(before in _KEYWORDS or not (before.isidentifier() or before[-1] in ")]'\""))
        elif token == "]" and are_lists and are_lists.pop() and "".join(tokens[index + 1 :]).lstrip(")")[:1] == "*":
            return True
    return False


def _tags(source: str) -> Iterator[Tag]:
    """Yields the template's tags. An unclosed tag reaches to the end of the source."""
    at, line, counted = 0, 1, 0
    while opener := _OPENER.search(source, at):
        line, counted = line + source.count("\n", counted, opener.start()), opener.start()
        if opener[0] == "{#":
            at = source.find("#}", opener.end()) + 1 or len(source)
        elif raw := _RAW.match(source, opener.start()):
            at = end.end() if (end := _END_OF_RAW.search(source, raw.end())) else len(source)
        else:
            tag = Tag(line, opener[0] == "{%", [], opener.start(), len(source))
            at = _read_into(tag, source, opener.end())
            if name := _HYPHENATED_NAME.fullmatch(source, opener.start(), at):
                raise TemplateSyntaxError(
                    f'"{name[1]}" would be read as a subtraction. Name the variable "{name[1].replace("-", "_")}", '
                    "or put spaces around the minus sign",
                    line,
                )
            yield tag._replace(end=at)


def _read_into(tag: Tag, source: str, at: int) -> int:
    closer, depth = "%}" if tag.is_statement else "}}", 0
    while token := _TOKEN.match(source, at):
        if depth <= 0 and source.startswith(closer, token.start(1)):
            return token.start(1) + 2
        depth += (token[1] in "([{") - (token[1] in ")]}")
        tag.tokens.append(token[1])
        at = token.end()
        if token[1] in ("'", '"'):  # each further quote would scan the rest of the source again
            raise not_jinja("a string is never closed", tag.line)
        if len(tag.tokens) > MAX_TOKENS_IN_A_TAG:
            raise TemplateSyntaxError(
                f"this tag is never closed, or has more than {MAX_TOKENS_IN_A_TAG} names and signs. "
                "Put literal {{ or {% between {% raw %} and {% endraw %}",
                tag.line,
            )
    return len(source)
