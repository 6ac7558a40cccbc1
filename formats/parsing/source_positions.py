"""Records where each value is in its file, and how it was written there."""

from dataclasses import dataclass
from typing import Any

from domain.prompts.content import MAX_DEPTH

TOO_DEEP = f"is nested deeper than the limit of {MAX_DEPTH} levels"


class Malformed(Exception):
    def __init__(self, line: int | None, message: str) -> None:
        super().__init__(message)
        self.line = line


@dataclass(slots=True)
class SourcePosition:
    """A value's position. Positions form a tree of the same shape as the data."""

    line: int
    """The line of the value's key, or of the value if it has no key."""
    written: str | None = None
    """The text of a number, a boolean or a null."""
    children: "dict[Any, SourcePosition] | None" = None
    block: int | None = None
    """The line on which a text starts, if it keeps its line breaks."""

    def child(self, part: str | int) -> "SourcePosition | None":
        return self.children.get(part) if self.children else None
