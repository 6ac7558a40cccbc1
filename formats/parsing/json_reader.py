"""Parses JSON at the speed of the standard parser. Lines are computed lazily, for the few values that need one."""

import json
import math
import re
from contextlib import suppress
from typing import Any

from domain.prompts.content import MAX_DEPTH
from formats.parsing.source_positions import TOO_DEEP, Malformed, SourcePosition

_GAP = re.compile(r"[\s,:]*")
_STRING = r'"(?:[^"\\]++|\\.)*+"'
_SKIPPER = json.JSONDecoder(strict=False)


class _Repeated(Exception):
    pass


def parse_json(text: str) -> tuple[Any, SourcePosition]:
    """Return the data and its positions. Raises JSONDecodeError for text that is not JSON, and so may be YAML."""
    try:
        data = json.loads(text, object_pairs_hook=_unique, parse_constant=_finite, parse_float=_finite, strict=False)
    except RecursionError:
        raise Malformed(None, TOO_DEEP) from None
    except _Repeated as repeated:
        raise Malformed(_line_of_repeat(text), f'the key "{repeated}" is repeated') from None
    except json.JSONDecodeError:
        raise
    except ValueError:
        raise Malformed(_line_of_bad_number(text), "this number is not finite, or has thousands of digits") from None
    _check_depth(data)
    start = len(text) - len(text.lstrip())
    return data, _LazyPosition(text, start, start, text.count("\n", 0, start) + 1)


def explained(error: json.JSONDecodeError) -> Malformed:
    before, rest = error.doc[: error.pos].rstrip(), error.doc[error.pos :].lstrip(", \n")
    if not (before or rest):
        return Malformed(None, "is empty")
    if rest.startswith(("//", "/*", "#", "```")):
        return Malformed(error.lineno, "not valid JSON: it can hold no comment or Markdown fence. Remove it.")
    if rest.startswith(("}", "]")) and (before.endswith(",") or error.doc[error.pos] == ","):
        return Malformed(before.count("\n") + 1, "not valid JSON: the last item cannot have a comma after it")
    return Malformed(error.lineno, f"not valid JSON: {error.msg} (column {error.colno})")


def count_items(text: str, at: int, most: int) -> int:
    """Count the items of the list whose opening bracket is directly before `at`.

    Counting stops at `most`, or at the first item that is not JSON.
    """
    count = 0
    with suppress(ValueError, RecursionError):
        while count < most:
            at, count = _SKIPPER.raw_decode(text, _after_gap(text, at))[1], count + 1
    return count


def _after_gap(text: str, at: int) -> int:
    return gap.end() if (gap := _GAP.match(text, at)) else at


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        raise _Repeated(next(key for key, _ in pairs if mapping.pop(key, _Repeated) is _Repeated))
    return mapping


def _finite(written: str) -> float:
    if not math.isfinite(number := float(written)):
        raise ValueError(written)
    return number


def _check_depth(data: Any) -> None:
    level = [data] if isinstance(data, dict | list) else []
    for _ in range(MAX_DEPTH):
        members = (found.values() if isinstance(found, dict) else found for found in level)
        level = [member for some in members for member in some if type(member) in (dict, list)]
    if level:
        raise Malformed(None, TOO_DEEP)


def _line_of_bad_number(text: str) -> int | None:
    tokens = re.finditer(rf"{_STRING}|(NaN|Infinity|[0-9][-+.0-9eE]*)", text)
    found = next((token for token in tokens if token[1] and not math.isfinite(float(token[1]))), None)
    return text.count("\n", 0, found.start()) + 1 if found else None


def _line_of_repeat(text: str) -> int | None:
    open_objects: list[set[str]] = []
    for token in re.finditer(rf"({_STRING})(\s*:)?|[{{}}]", text):
        if token[0] == "{":
            open_objects.append(set())
        elif token[0] == "}":
            open_objects.pop()
        elif token[2]:
            if (key := _SKIPPER.decode(token[1])) in open_objects[-1]:
                return text.count("\n", 0, token.start()) + 1
            open_objects[-1].add(key)
    return None


class _LazyPosition(SourcePosition):
    __slots__ = ("_counted", "_start", "_text")

    def __init__(self, text: str, counted: int, start: int, line: int, written: str | None = None) -> None:
        """`counted` is the offset of the value's key, `line` is that offset's line, and the value is at `start`."""
        super().__init__(line, written)
        self._text, self._counted, self._start = text, counted, start

    def child(self, part: str | int) -> SourcePosition | None:
        if self.children is None and self._text[self._start] in "{[":
            self.children = self._scan()
        return super().child(part)

    def _scan(self) -> dict[Any, SourcePosition]:
        text, children = self._text, dict[Any, SourcePosition]()
        line, counted, at = self.line, self._counted, _after_gap(text, self._start + 1)
        while text[at] not in "}]":
            line, counted = line + text.count("\n", counted, at), at
            key: Any = len(children)
            if text[self._start] == "{":
                key, end = _SKIPPER.raw_decode(text, at)
                at = _after_gap(text, end)
            end = _SKIPPER.raw_decode(text, at)[1]
            children[key] = _LazyPosition(text, counted, at, line, None if text[at] in '"{[' else text[at:end])
            at = _after_gap(text, end)
        return children
