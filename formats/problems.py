"""Saying what is wrong with a file, and where."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from domain.refusals import Invalid


class Finding(NamedTuple):
    path: Path | str
    line: int | None
    message: str

    def __str__(self) -> str:
        return f"{self.path}{f':{self.line}' if self.line else ''}: {self.message}"


class FileError(Invalid):
    def __init__(self, *findings: Finding) -> None:
        super().__init__("\n".join(map(str, findings)))
        self.findings = findings


def place_of(error: Mapping[str, Any]) -> tuple[str | int, ...]:
    """The keys and indexes that lead to a pydantic error, without the names of unions' branches."""
    return tuple(part for part in error["loc"] if not str(part).startswith("["))


def dotted(place: Iterable[str | int]) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place).removeprefix(".")


def describe(error: Mapping[str, Any]) -> str:
    """A pydantic error in plain words."""
    where = dotted(place_of(error))
    if error["type"] == "missing":
        return f'"{where}" is missing'
    if error["type"] == "extra_forbidden":
        return f'"{where}" is not a known key'
    cause = str(error["msg"]).removeprefix("Value error, ")
    return f"{where}: {cause}" if where else cause
