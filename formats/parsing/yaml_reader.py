"""Parses YAML 1.2 into JSON's data types.

It makes one pass over the parser's events, so that limits are enforced before the expensive work is done.
"""

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from ruamel.yaml import YAML, events
from ruamel.yaml.error import YAMLError
from ruamel.yaml.reader import ReaderError
from ruamel.yaml.scanner import Scanner

from domain.prompts.content import MAX_DEPTH
from formats.parsing.source_positions import TOO_DEEP, Malformed, SourcePosition
from formats.parsing.yaml_depth import refuse_deep_nesting

_KEYWORDS: dict[str, Any] = {
    **dict.fromkeys(("", "~", "null", "Null", "NULL")),
    **dict.fromkeys(("true", "True", "TRUE"), True),
    **dict.fromkeys(("false", "False", "FALSE"), False),
}
_INTEGER = re.compile(r"[-+]?[0-9]{1,1000}|(0o[0-7]{1,1000}|0x[0-9a-fA-F]{1,1000})")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_CORE = "tag:yaml.org,2002:"
_TAGS = {"!", *(_CORE + name for name in ("str", "int", "float", "bool", "null", "seq", "map"))}
_QUOTE_IT = 'Text that starts with "{" or holds ": " needs quotes around it.'


class _Node(NamedTuple):
    value: Any
    position: SourcePosition
    size: int
    """In characters, with every alias expanded."""
    height: int = 0


class _DepthLimitedScanner(Scanner):
    """Limits bracket depth in the scanner, which reads ahead of the events in time quadratic in the open brackets."""

    def fetch_flow_collection_start(self, *arguments: Any, **options: Any) -> None:
        if self.flow_level >= MAX_DEPTH:
            raise Malformed(self.reader.line + 1, TOO_DEEP)
        super().fetch_flow_collection_start(*arguments, **options)


def parse_yaml(text: str, limit: int) -> tuple[Any, SourcePosition]:
    refuse_deep_nesting(text)
    yaml = YAML(typ="safe", pure=True)
    yaml.Scanner = _DepthLimitedScanner
    try:
        return _Builder(yaml.parse(text), limit).document()
    except ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise Malformed(line, f"YAML cannot hold the control character U+{error.character:04X}. Remove it.") from None
    except YAMLError as error:
        raise _explained(error, text) from None
    except (AssertionError, ValueError, OverflowError) as error:  # a %YAML directive or an escape that is out of range
        raise Malformed(None, f"not valid YAML: {error}") from None


def _explained(error: YAMLError, text: str) -> Malformed:
    mark, cause = getattr(error, "problem_mark", None), str(getattr(error, "problem", None) or error)
    if "end of stream" in cause or "<stream end>" in cause:
        mark, cause = getattr(error, "context_mark", None) or mark, "a quote or bracket that opens here is never closed"
    if mark is None:
        return Malformed(None, f"not valid YAML: {cause}")
    lines = text.split("\n")
    line = "".join(lines[mark.line : mark.line + 1])
    above = next((one for one in reversed(lines[: mark.line]) if one.strip()[:1] not in "#"), "")
    if re.match(r" *[\t\xa0]", line):
        cause = "it is indented with a tab or a no-break space. Indent with spaces."
    elif line.startswith("```"):
        cause = "this line is a Markdown fence. Remove it."
    elif ":\xa0" in line or ":\xa0" in above:
        cause = "a colon on this line or the last key above it has a no-break space after it. Type a plain space."
    elif "{{" in line or "{%" in line or "mapping values are not allowed" in cause:
        cause = f"{cause}. {_QUOTE_IT}"
    return Malformed(mark.line + 1, f"not valid YAML: {cause}")


def plain_value(written: str) -> Any:
    """Return the value of an unquoted scalar. Dates and infinities stay text, since JSON has neither."""
    if written in _KEYWORDS:
        return _KEYWORDS[written]
    if found := _INTEGER.fullmatch(written):
        return int(written, 0 if found[1] else 10)
    return float(written) if _FLOAT.fullmatch(written) and math.isfinite(float(written)) else written


class _Builder:
    def __init__(self, stream: Iterator[Any], limit: int) -> None:
        self._stream, self._remaining, self._limit = stream, limit, limit
        self._anchors: dict[str, _Node] = {}

    def document(self) -> tuple[Any, SourcePosition]:
        found = _Node(None, SourcePosition(1), 0)
        for event in self._stream:
            if isinstance(event, events.DocumentStartEvent):
                node = self._node(next(self._stream), 0)
                if node.value is not None and found.value is not None:
                    raise Malformed(event.start_mark.line + 1, "a second document starts here. Keep one to a file.")
                found = found if node.value is None else node
        return found.value, found.position

    def _node(self, event: Any, depth: int) -> _Node:
        line = event.start_mark.line + 1
        if isinstance(event, events.AliasEvent):
            return self._alias(event.anchor, line, depth)
        if event.ctag is not None and event.tag not in _TAGS:
            raise Malformed(line, f'the tag {event.tag} is not supported. Text that starts with "!" needs quotes.')
        if isinstance(event, events.ScalarEvent):
            node = _scalar(event, line)
            self._remaining -= node.size
        elif depth >= MAX_DEPTH:
            raise Malformed(line, TOO_DEEP)
        else:
            node = (self._mapping if isinstance(event, events.MappingStartEvent) else self._list)(line, depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _alias(self, anchor: str, line: int, depth: int) -> _Node:
        if (node := self._anchors.get(anchor)) is None:
            raise Malformed(line, f'*{anchor} names no anchor above it. Text that starts with "*" needs quotes.')
        self._remaining -= node.size
        if self._remaining < 0:
            raise Malformed(line, f"its aliases expand past the limit of {self._limit / 1e6:g} MB")
        if depth + node.height > MAX_DEPTH:
            raise Malformed(line, TOO_DEEP)
        return node._replace(
            position=SourcePosition(line, node.position.written, node.position.children, node.position.block)
        )

    def _members(self, depth: int) -> Iterator[_Node]:
        while not isinstance(event := next(self._stream), events.CollectionEndEvent):
            yield self._node(event, depth)

    def _list(self, line: int, depth: int) -> _Node:
        return _collection(dict(enumerate(self._members(depth))), line, list)

    def _mapping(self, line: int, depth: int) -> _Node:
        own: dict[str, _Node] = {}
        members = self._members(depth)
        for key in members:
            if key.height:
                raise Malformed(key.position.line, f"a key must be text. {_QUOTE_IT}")
            name = key.value if key.position.written is None else key.position.written
            if name in own:
                raise Malformed(key.position.line, f'the key "{name}" is repeated from line {own[name].position.line}')
            own[name] = next(members)
            own[name].position.line = key.position.line
        return _merged(own, line) if "<<" in own else _collection(own, line, dict)


def _scalar(event: Any, line: int) -> _Node:
    text = event.value
    if event.style == '"' and not text.isascii():  # JSON's way to escape an emoji is a pair of surrogates
        text = text.encode("utf-16", "surrogatepass").decode("utf-16", "surrogatepass")
    is_text = event.style if event.ctag is None else event.tag in ("!", _CORE + "str")
    value = text if is_text else plain_value(text)
    position = SourcePosition(
        line, None if isinstance(value, str) else text, block=line + 1 if event.style == "|" else None
    )
    return _Node(value, position, len(text) + 1)


def _collection(members: dict[Any, _Node], line: int, kind: type) -> _Node:
    values = {key: node.value for key, node in members.items()}
    return _Node(
        values if kind is dict else list(values.values()),
        SourcePosition(line, children={key: node.position for key, node in members.items()}),
        1 + sum(node.size + (len(key) if kind is dict else 0) for key, node in members.items()),
        1 + max((node.height for node in members.values()), default=0),
    )


def _merged(own: dict[str, _Node], line: int) -> _Node:
    """Apply a merge key, as in `<<: *defaults`. The mapping's own keys win, and then those of the earliest source."""
    whole, merge = _collection(own, line, dict), own["<<"]
    positions, several = whole.position.children or {}, isinstance(merge.value, list)
    del whole.value["<<"], positions["<<"]
    for index, source in enumerate(merge.value if several else [merge.value]):
        if not isinstance(source, dict):
            raise Malformed(merge.position.line, "<< takes a mapping, or a list of mappings")
        position = (merge.position.child(index) if several else None) or merge.position
        for key in [key for key in source if key not in whole.value]:
            whole.value[key], positions[key] = source[key], position.child(key) or position
    return whole
