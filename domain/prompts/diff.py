"""Compares two versions: a word-by-word diff of the text, and the changes to the contract."""

import re
from collections.abc import Callable, Iterator, Sequence
from difflib import SequenceMatcher
from itertools import groupby
from typing import Literal

from domain.common.value import Value
from domain.common.version_numbers import Bump
from domain.prompts.compatibility import Change, changes_between, least_bump
from domain.prompts.content import Content, Message
from promptramp._core.templates import as_text

Kind = Literal["same", "removed", "added"]
Piece = tuple[Kind, str]

MAX_PAIRS = 25_000_000
"""Matching takes quadratic time. A stretch with more pairs of words or lines than this is shown as replaced."""

# Chinese and Japanese put no space between words, so each of their characters counts as a word.
_WORD = re.compile(r"[^\W\u3040-\u9fff]+|\s+|.", re.DOTALL)


class Span(Value):
    kind: Kind
    text: str


class PartDiff(Value):
    label: str
    """A message's role, `placeholder`, `example input` or `example output`."""
    status: Kind | Literal["changed"]
    before: int | None
    """The part's index among the old version's messages or examples. `after` is its index in the new version."""
    after: int | None
    spans: tuple[Span, ...]
    """The old text is all spans except the added spans. The new text is all except the removed spans."""


class Diff(Value):
    bump: Bump | None
    """The smallest bump that the changes require. Null when there are no changes."""
    changes: tuple[Change, ...]
    messages: tuple[PartDiff, ...]
    examples: tuple[PartDiff, ...]


def diff(before: Content, after: Content) -> Diff:
    changes = changes_between(before, after)
    return Diff(
        bump=least_bump(changes),
        changes=tuple(changes),
        messages=tuple(_parts(_messages(before), _messages(after))),
        examples=tuple(_parts(_examples(before), _examples(after))),
    )


def diff_words(before: str, after: str) -> tuple[Span, ...]:
    """Diffs two texts word by word. Lines are matched first, so that a long prompt with a few edits stays quick."""

    def by_words(old: str, new: str) -> Iterator[Piece]:
        return _pieces(_WORD.findall(old), _WORD.findall(new), lambda a, b: iter([("removed", a), ("added", b)]))

    pieces = [piece for piece in _pieces(before.splitlines(True), after.splitlines(True), by_words) if piece[1]]
    return tuple(_phrases(pieces))


def _pieces(old: list[str], new: list[str], differing: Callable[[str, str], Iterator[Piece]]) -> Iterator[Piece]:
    for is_same, was, now in _runs(old, new):
        before, after = "".join(old[was.start : was.stop]), "".join(new[now.start : now.stop])
        if is_same:
            yield "same", before
        else:
            yield from differing(before, after)


def _runs(old: Sequence[object], new: Sequence[object]) -> Iterator[tuple[bool, range, range]]:
    """Yields whether each stretch is the same in both sequences, with its index range in each."""
    shorter = min(len(old), len(new))
    head = next((n for n in range(shorter) if old[n] != new[n]), shorter)
    tail = next((n for n in range(shorter - head) if old[-1 - n] != new[-1 - n]), shorter - head)
    was, now = range(head, len(old) - tail), range(head, len(new) - tail)
    yield True, range(head), range(head)
    if len(was) * len(now) > MAX_PAIRS:
        yield False, was, now
    else:
        for verb, a, b, c, d in SequenceMatcher(None, old[head : was.stop], new[head : now.stop]).get_opcodes():
            yield verb == "equal", was[a:b], now[c:d]
    yield True, range(was.stop, len(old)), range(now.stop, len(new))


def _phrases(pieces: Sequence[Piece]) -> Iterator[Span]:
    """Merges pieces into spans. Changed words with only a space between them read better as one change."""

    def is_kept(index: int) -> bool:
        is_between = 0 < index < len(pieces) - 1 and "same" not in (pieces[index - 1][0], pieces[index + 1][0])
        return pieces[index][0] == "same" and not (is_between and pieces[index][1] == " ")

    for kept, indexes in groupby(range(len(pieces)), is_kept):
        run = [pieces[index] for index in indexes]
        kinds: tuple[Kind, ...] = ("same",) if kept else ("removed", "added")
        for kind in kinds:
            if text := "".join(text for its_kind, text in run if its_kind in (kind, "same")):
                yield Span(kind=kind, text=text)


class _Part(Value):
    label: str
    text: str


def _messages(content: Content) -> list[tuple[int, _Part]]:
    parts = (
        _Part(label=part.role, text=part.content)
        if isinstance(part, Message)
        else _Part(label="placeholder", text=part.placeholder)
        for part in content.messages
    )
    return list(enumerate(parts))


def _examples(content: Content) -> list[tuple[int, _Part]]:
    return [
        (index, _Part(label=f"example {side}", text=as_text(value)))
        for index, example in enumerate(content.examples)
        for side, value in example
    ]


def _parts(old: list[tuple[int, _Part]], new: list[tuple[int, _Part]]) -> Iterator[PartDiff]:
    for _, was, now in _runs([part for _, part in old], [part for _, part in new]):
        some_old, some_new = old[was.start : was.stop], new[now.start : now.stop]
        # Where the texts differ, parts with the same role are treated as edits of each other.
        for alike, a, b in _runs([part.label for _, part in some_old], [part.label for _, part in some_new]):
            if alike:
                yield from (_compared(some_old[i], some_new[j]) for i, j in zip(a, b, strict=True))
            else:
                yield from (_alone("removed", *some_old[i]) for i in a)
                yield from (_alone("added", *some_new[j]) for j in b)


def _compared(old: tuple[int, _Part], new: tuple[int, _Part]) -> PartDiff:
    spans = diff_words(old[1].text, new[1].text)
    status: Literal["same", "changed"] = "same" if old[1] == new[1] else "changed"
    return PartDiff(label=new[1].label, status=status, before=old[0], after=new[0], spans=spans)


def _alone(kind: Kind, index: int, part: _Part) -> PartDiff:
    before, after = (index, None) if kind == "removed" else (None, index)
    return PartDiff(label=part.label, status=kind, before=before, after=after, spans=(Span(kind=kind, text=part.text),))
