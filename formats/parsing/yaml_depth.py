"""Refuses YAML that is nested too deep with a quick scan, since the parser takes seconds on a dense megabyte.

The scan never counts more levels than there are, and stops at syntax that it does not know. The parser enforces the
limit too.
"""

import re

from domain.prompts.content import MAX_DEPTH
from formats.parsing.source_positions import TOO_DEEP, Malformed

_QUOTED = r""""(?:[^"\\]++|\\[\s\S])*+"|'(?:[^']++|'')*+'"""
_LINE = re.compile(
    rf"""(?:[ ]*+(?:\#.*)?\n | (?P<same>[ -]*+)\w[^\n"'\[{{]*+\n(?=(?P=same)\w))*  # lines that change nothing
    (?P<indent>[ ]*+) (?P<dashes>(?:-(?:[ ]++|$))*+) (?P<key>(?:{_QUOTED}|\w[^\n:\#]*+)[ ]*+:(?:[ ]++|$))?
    (?:&\S++[ ]*+)? (?:{_QUOTED}|(?P<first>.?))""",
    re.VERBOSE | re.MULTILINE,
)
_PLAIN = r"""[^\s,\[\]{}:"'](?:[^\s,\[\]{}:]++|:(?=[^\s,\[\]{}])|\s++(?=[^\#]))*+"""
_NEXT_BRACKET = re.compile(rf"(?:[\s,]++|{_QUOTED}|#.*|[&!][^\s,\[\]{{}}]*+|[?:]|{_PLAIN})*+(?:([\[{{])|[\]}}])")


def refuse_deep_nesting(text: str) -> None:
    levels: list[int] = []  # twice each level's column, plus one for a list, which may share its key's column
    at = 0
    while at < len(text) and (line := _LINE.match(text, at)):
        _enter(levels, line)
        if len(levels) > MAX_DEPTH:
            raise _too_deep(text, line.start("dashes"))
        at, first = line.end(), line["first"]
        if first in ("[", "{"):
            at = _after_brackets(text, at, len(levels))
        elif first in ("!", "?", ":", "\t", '"', "'"):
            return
        elif first and first != "#" and not text.startswith("---\n", line.start("indent")):
            if not levels:
                return
            at = _after_text(text, at, levels[-1] // 2)
        at = text.find("\n", at) + 1 or len(text)


def _enter(levels: list[int], line: re.Match[str]) -> None:
    indent, dashes = len(line["indent"]), line["dashes"]
    opened = [2 * (indent + offset) + 1 for offset, sign in enumerate(dashes) if sign == "-"] if dashes else []
    if line["key"]:
        opened.append(2 * (indent + len(dashes)))
    while opened and levels and levels[-1] >= opened[0]:
        levels.pop()
    levels += opened


def _after_brackets(text: str, at: int, outside: int) -> int:
    """Return the offset after a flow collection, checking its depth. `at` is directly after the opening bracket."""
    depth = outside + 1
    while outside < depth <= MAX_DEPTH and (bracket := _NEXT_BRACKET.match(text, at)):
        at, depth = bracket.end(), depth + (1 if bracket[1] else -1)
    if depth > MAX_DEPTH:
        raise _too_deep(text, at)
    return at if depth == outside else len(text)


def _after_text(text: str, at: int, column: int) -> int:
    """Return the offset after unquoted text, which continues while its lines are indented past its key or dash."""
    end = re.compile(rf"\n {{0,{column}}}[^ \n]").search(text, at)
    return end.start() if end else len(text)


def _too_deep(text: str, at: int) -> Malformed:
    return Malformed(text.count("\n", 0, at) + 1, TOO_DEEP)
