"""The folder that `export` writes: where each thing goes, its index, and its log."""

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
"""Hidden, so that lint and sync pass over suites that no version has any more."""

_MAX_INDEX_BYTES = 100_000_000
# Parts that could be taken for one of our files, that a search for manifests skips, or that Windows cannot store.
_AWKWARD = re.compile(r".*\.(yaml|jsonl?|)|node_modules|site-packages|(con|prn|aux|nul|com\d|lpt\d)(\..*)?")


class IndexEntry(Value):
    """A line of the index: a version, or else a policy."""

    file: str
    name: PromptName
    version: Number | None = None


def folder_of(name: str) -> PurePosixPath:
    """No part of a name starts with a dot or `_`, so this stays inside the export, and is no other prompt's."""
    parts = check_prompt_name(name).split("/")
    return PurePosixPath(*(f"_{part}_" if _AWKWARD.fullmatch(part) else part for part in parts))


def file_of(name: str, number: str, serial: int) -> PurePosixPath:
    """1.0.0-RC and 1.0.0-rc are two versions, and one file on some systems."""
    return folder_of(name) / (check_number(number) + ("" if number == number.lower() else f"_{serial}") + ".yaml")


def read_index(folder: Path) -> list[IndexEntry]:
    """Versions are in the order in which they were published. Empty for a folder that is not an export."""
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
    """A line at a time, since a log has no limit. Each has been checked against the chain."""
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
