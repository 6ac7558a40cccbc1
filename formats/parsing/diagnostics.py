"""Describes what is wrong with a file, and where."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

from domain.common.errors import Invalid
from domain.common.value import dotted

MAX_SHOWN = 100

_EXPECTED = {
    "string_type": "text",
    "model_type": "a mapping of keys to values",
    "model_attributes_type": "a mapping of keys to values",
    "dict_type": "a mapping of keys to values",
    "tuple_type": "a list",
    "list_type": "a list",
}


class Finding(NamedTuple):
    path: Path | str
    line: int | None
    message: str
    severity: Literal["error", "warning"] = "error"

    def __str__(self) -> str:
        label = "warning: " if self.severity == "warning" else ""
        return f"{self.path}{f':{self.line}' if self.line else ''}: {label}{self.message}"


class FileError(Invalid):
    def __init__(self, *findings: Finding) -> None:
        more = [f"... and {len(findings) - MAX_SHOWN:,} more."] if len(findings) > MAX_SHOWN else []
        super().__init__("\n".join([*map(str, findings[:MAX_SHOWN]), *more]))
        self.findings = findings


def errors_in(findings: Iterable[Finding]) -> list[Finding]:
    return [finding for finding in findings if finding.severity == "error"]


def place_of(error: Mapping[str, Any]) -> tuple[str | int, ...]:
    """Return the keys and indexes that lead to a pydantic error, without the names of unions' branches."""
    key = error["loc"][-1:] if error["type"] == "extra_forbidden" else ()
    return (*(part for part in error["loc"][: -1 if key else None] if not str(part).endswith("]")), *key)


def describe(error: Mapping[str, Any]) -> str:
    """Describe a pydantic error in plain words."""
    where = dotted(place_of(error))
    if error["type"] == "missing":
        return f'"{where}" is missing'
    if error["type"] == "extra_forbidden":
        return f'"{where}" is not a known key'
    if expected := _EXPECTED.get(error["type"]):
        return f"{where or 'this'} must be {expected}" + (", but is empty" if error.get("input", "") is None else "")
    cause = str(error["msg"]).removeprefix("Value error, ").replace("Input should be", "must be")
    cause = cause.replace("Tuple should have", "must have").replace(" after validation", "")
    return f"{where}: {cause}" if where else cause
