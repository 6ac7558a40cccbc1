"""Reads the files that a suite's cases name, from the suite's folder."""

import os
from base64 import b64encode
from pathlib import Path
from typing import Any

from domain.evals.case_files import (
    MAX_FILE_BYTES,
    MAX_TOTAL_BYTES,
    TOO_MUCH_IN_FILES,
    CaseFile,
    file_named_by,
    items_of,
)
from domain.evals.json_output import parse
from domain.evals.suite import column_name
from domain.prompts.content import Content
from formats.parsing import tables
from formats.parsing.document import Document


def content_variables(content: Content | None) -> frozenset[str]:
    """Return the names under which a case can give a file. In any other variable, `{file: PATH}` is plain data."""
    variables = [variable for variable in content.variables if variable.type == "content"] if content else []
    names = [name for variable in variables for name in (variable.name, variable.alias) if name]
    return frozenset((*names, *map(column_name, names)))


def add_files(document: Document, folder: Path, variables: frozenset[str]) -> None:
    """Add each named file's hash to its case, and its bytes to the suite. Malformed parts are left to validation."""
    files, is_table = _Files(folder), document.path.suffix.lower() in tables.SUFFIXES
    for index, case in enumerate(document.data["cases"]):
        if not (isinstance(case, dict) and isinstance(case.get("vars"), dict)) or "files" in case:
            continue  # the case is from an export, whose suite holds the bytes, or from `as_plain_data`
        for name in sorted(variables & case["vars"].keys()):
            if is_table:
                case["vars"][name] = _cell(case["vars"][name])
            for path in filter(None, map(file_named_by, items_of(case["vars"][name]))):
                try:
                    case.setdefault("files", {})[path] = files.read(path).model_dump()
                except ValueError as error:
                    raise document.error(("cases", index, "vars", name), str(error)) from None
    if files.encoded and isinstance(held := document.data.get("files", {}), dict):
        document.data["files"] = held | files.encoded


def as_plain_data(case: dict[str, Any]) -> dict[str, Any]:
    """Give a case empty `files` if a value only looks like a file's name, so that no file is read for it."""
    return (
        {**case, "files": case.get("files", {})} if any(map(could_name_a_file, case.get("vars", {}).values())) else case
    )


def could_name_a_file(value: Any) -> bool:
    """Return whether a variable of the type content would read this value, or this cell, as a file's name."""
    return any(map(file_named_by, items_of(_cell(value))))


def _cell(value: Any) -> Any:
    """Parse a cell that names a file in JSON. Any other cell is text."""
    parsed = parse(value) if isinstance(value, str) and '"file"' in value else None
    return parsed if any(map(file_named_by, items_of(parsed))) else value


class _Files:
    def __init__(self, folder: Path) -> None:
        self.encoded: dict[str, str] = {}
        self._folder, self._size = Path(os.path.realpath(folder)), 0
        self._by_path: dict[str, CaseFile] = {}

    def read(self, path: str) -> CaseFile:
        if path in self._by_path:
            return self._by_path[path]
        try:
            file = self._by_path[path] = CaseFile.of(data := self._bytes_of(path))
        except OSError as error:
            raise ValueError(f'the file "{path}" cannot be read: {error.strerror}') from None
        except ValueError as error:
            raise ValueError(f'the file "{path}" {error}') from None
        if file.hash not in self.encoded:
            self.encoded[file.hash], self._size = b64encode(data).decode(), self._size + len(data)
        if self._size > MAX_TOTAL_BYTES:
            raise ValueError(TOO_MUCH_IN_FILES)
        return file

    def _bytes_of(self, path: str) -> bytes:
        if not path.isprintable():
            raise ValueError("has a character in its name that cannot be printed")
        real = Path(os.path.realpath(self._folder / path))
        if Path(path).is_absolute() or not real.is_relative_to(self._folder):
            raise ValueError("must be inside the suite's folder, and be named relative to it")
        if not real.is_file():  # opening a pipe would wait for ever
            raise ValueError("is not a regular file" if real.exists() else "is missing")
        with real.open("rb") as opened:
            return opened.read(MAX_FILE_BYTES + 1)
