"""The issues that lint reports, and helpers that build and locate them."""

from collections.abc import Iterator
from typing import Any, Literal

from pydantic import Field

from domain.common.value import Value, dotted

Place = tuple[str | int, ...]


class Issue(Value):
    severity: Literal["error", "warning"]
    place: Place
    """The keys and indexes that lead to the issue in the content."""
    message: str
    line: int = 1
    """The line number within the text at `place`."""

    unless_published: bool = Field(False, exclude=True)
    """Marks an error that published content may have. For such content it is a warning, so that `sync` goes on."""

    def once_published(self) -> "Issue":
        return self.but(severity="warning") if self.unless_published else self

    def __str__(self) -> str:
        return f"{dotted(self.place)}: {self.message}" if self.place else self.message


def error(place: Place, message: str, line: int = 1) -> Issue:
    return Issue(severity="error", place=place, message=message, line=line)


def warning(place: Place, message: str, line: int = 1) -> Issue:
    return Issue(severity="warning", place=place, message=message, line=line)


def line_at(text: str, offset: int) -> int:
    return text.count("\n", 0, offset) + 1


def walk(value: Any, place: Place = ()) -> Iterator[tuple[Place, Any]]:
    """Yields a value and everything nested in it, with their places, outermost first."""
    yield place, value
    members = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list | tuple) else ()
    for part, member in members:
        yield from walk(member, (*place, part))
