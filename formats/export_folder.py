"""Defines the layout of an export's folder, and reads its index and its log."""

import json
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from pydantic import ValidationError

from domain.common.names import PromptName, check_prompt_name
from domain.common.value import Value
from domain.common.version_numbers import Number, check_number
from domain.lifecycle.hash_chain import GENESIS, Record
from formats.parsing.diagnostics import FileError, Finding, describe
from formats.parsing.encoding import is_file
from formats.parsing.tables import read_table

INDEX, LOG = "index.jsonl", "log.jsonl"
EARLIER_SUITES = ".earlier-suites"
"""A hidden folder, so that lint and sync skip suites that no version has any more."""

_MAX_INDEX_BYTES = 100_000_000
# Name parts that look like an export's own files, that a search for manifests skips, or that Windows cannot store.
_RESERVED_PART = re.compile(r".*\.(yaml|jsonl?|)|node_modules|site-packages|(con|prn|aux|nul|com\d|lpt\d)(\..*)?")


class IndexEntry(Value):
    """A line of the index: a version, or else a policy."""

    file: str
    name: PromptName
    version: Number | None = None


def folder_of(name: str) -> PurePosixPath:
    """Return a prompt's folder, relative to the export.

    No part of a name starts with a dot or `_`, so the folder stays inside the export and belongs to no other prompt.
    """
    parts = check_prompt_name(name).split("/")
    return PurePosixPath(*(f"_{part}_" if _RESERVED_PART.fullmatch(part) else part for part in parts))


def file_of(name: str, number: str, serial: int) -> PurePosixPath:
    """Return a version's file, relative to the export.

    A number with capitals gets the serial appended, because 1.0.0-RC and 1.0.0-rc are two versions but one file on a
    case-insensitive file system.
    """
    return folder_of(name) / (check_number(number) + ("" if number == number.lower() else f"_{serial}") + ".yaml")


def read_index(folder: Path) -> list[IndexEntry]:
    """Return the index, with versions in publishing order, or an empty list if the folder is not an export."""
    path, found = folder / INDEX, []
    for row in read_table(path, _MAX_INDEX_BYTES, 10**6) if is_file(path) and is_file(folder / LOG) else ():
        try:
            found.append(IndexEntry.model_validate(row.values))
        except ValidationError as error:
            raise FileError(Finding(path, row.line, describe(error.errors()[0]))) from None
    return found


def line_of(value: Value) -> str:
    return json.dumps(value.model_dump(mode="json", exclude_none=True)) + "\n"


def read_log(path: Path) -> Iterator[Record]:
    """Yield the log's records, each checked against the hash chain. A log has no size limit, so it is streamed."""
    head, count = GENESIS, 0
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as lines:
            for number, line in ((number, line) for number, line in enumerate(lines, 1) if line.strip()):
                try:
                    record = Record.model_validate_json(line, strict=True)
                except ValidationError as error:
                    raise FileError(Finding(path, number, f"not an event: {describe(error.errors()[0])}")) from None
                if record.seq != (count := count + 1):
                    raise FileError(Finding(path, number, f"event {count} should be here, and this is {record.seq}"))
                if not record.follows(head):
                    raise FileError(Finding(path, number, f"event {count} does not match its hash"))
                head = record.hash
                yield record
    except OSError as error:
        raise FileError(Finding(path, None, f"cannot be read: {error.strerror}")) from None
