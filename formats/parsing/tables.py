"""Reads CSV, TSV and JSON Lines as spreadsheets and people save them, and keeps the line of each row."""

import csv
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from domain.evals.suite import column_name
from formats.parsing.diagnostics import FileError, Finding
from formats.parsing.encoding import read_text
from formats.parsing.json_reader import parse_json
from formats.parsing.source_positions import Malformed

SUFFIXES = (".csv", ".tsv", ".jsonl", ".ndjson")

_SEPARATORS = ",;\t|"
_SAMPLE = 50
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_HOW_TO_QUOTE = 'Put double quotes around a cell that holds {0!r} or a quote, and double each quote in it: "a{0}""b""".'


class TableRow(NamedTuple):
    line: int
    values: dict[str, Any]
    """In CSV and TSV: text as written, or None for an empty cell, under each heading's `column_name`."""


class Layout(NamedTuple):
    """How a CSV or TSV file is written, so that rows can be added to it."""

    separator: str
    names: list[str]
    heading_line: int = 1
    is_spaced: bool = False


class _Record(NamedTuple):
    line: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell.strip()]


def read_table(path: Path, limit: int, max_rows: int) -> list[TableRow]:
    """Return a table's rows, without empty rows or a title above the headings. `limit` is in bytes."""
    text, suffix = read_text(path, limit), path.suffix.lower()
    try:
        if suffix in (".jsonl", ".ndjson"):
            lines = ((number, line) for number, line in enumerate(_lines(text), 1) if line.strip())
            return [_json_row(*line) for line in _at_most(max_rows, lines)]
        return _delimited(text, "\t" if suffix == ".tsv" else ",", max_rows)
    except Malformed as error:
        raise FileError(Finding(path, error.line, str(error))) from None


def _lines(text: str) -> Iterator[str]:
    """Split at line feeds only. `splitlines` also breaks at characters that a cell may hold."""
    return (line[0] for line in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _at_most(max_rows: int, rows: Iterator[Any]) -> list[Any]:
    if len(some := list(islice(rows, max_rows + 1))) > max_rows:
        raise Malformed(None, f"has more than the limit of {max_rows:,} rows")
    return some


def _json_row(number: int, line: str) -> TableRow:
    try:
        values = parse_json(line)[0]
    except json.JSONDecodeError as error:
        raise Malformed(
            number, f"not valid JSON: {error.msg} (column {error.colno}). Keep an object to a line."
        ) from None
    except Malformed as error:
        raise Malformed(number, str(error)) from None
    if not isinstance(values, dict):
        raise Malformed(number, 'each line must be a JSON object, such as {"input": "Hello"}')
    return TableRow(number, values)


def layout_of(text: str, suffix: str) -> Layout | None:
    """Return the layout of a table that `read_table` accepts, or None if it has no headings."""
    text, separator = _with_separator(text, "\t" if suffix == ".tsv" else ",")
    if not (sample := _sample(text, separator)):
        return None
    header = sample[_title_rows(sample)]
    return Layout(separator, _names(header), header.line + "".join(header.cells).count("\n"), _is_spaced(header))


def _with_separator(text: str, usual: str) -> tuple[str, str]:
    """Return the text without Excel's hint, and its separator."""
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    if hint := _EXCEL_HINT.match(text):
        text, separator = "\n" + text[hint.end() :], hint[1]
        if separator not in _SEPARATORS:
            raise Malformed(1, f"{separator!r} cannot separate columns: use a comma, a semicolon or a tab")
    else:
        separator = max((usual, *_SEPARATORS), key=lambda candidate: _fit(_sample(text, candidate)))
    return text, separator


def _delimited(text: str, usual: str, max_rows: int) -> list[TableRow]:
    text, separator = _with_separator(text, usual)
    sample = _sample(text, separator)
    above = _title_rows(sample)
    dialect: dict[str, Any] = {"skipinitialspace": bool(sample) and _is_spaced(sample[above])}
    try:
        records = _at_most(max_rows, islice(_records(text, separator, **dialect), above + 1, None))
    except Malformed as error:
        if separator != "\t" or error.line is None:
            raise
        # Spreadsheets quote a TSV's cells. Other tools never do, and then a quote is a character like any other.
        dialect["quoting"] = csv.QUOTE_NONE
        records = _at_most(max_rows, islice(_records(text, separator, **dialect), above + 1, None))
    header = next(islice(_records(text, separator, **dialect), above, None), None)
    names = _names(header) if header else []
    return [_row(record, names, separator) for record in records]


def _records(text: str, separator: str, strict: bool = True, **dialect: Any) -> Iterator[_Record]:
    reader, line = csv.reader(_lines(text), delimiter=separator, strict=strict, **dialect), 1
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield _Record(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        cause = (
            "a quote that opens here is never closed" if "end of data" in str(error) else "text follows a closing quote"
        )
        raise Malformed(line, f"{cause}. {_HOW_TO_QUOTE.format(separator)}") from None


def _sample(text: str, separator: str) -> list[_Record]:
    with suppress(Malformed):
        return list(islice(_records(text, separator, strict=False), _SAMPLE))
    return []


def _title_rows(sample: list[_Record]) -> int:
    """Count the title rows above the headings.

    A title is one cell, above headings that most rows fit. A table of one column has no such headings.
    """
    titles = next((index for index, record in enumerate(sample) if not _is_a_title(record)), 0)
    if not titles:
        return 0
    header, below = sample[titles], sample[titles + 1 :]
    if _is_spaced(header) and len(sample[0].cells) == len(sample[0].cells[0].split()) == 1:
        return 0  # one heading, above sentences whose commas are not quoted
    fitting = sum(len(record.cells) == len(header.cells) for record in below)
    return titles if 2 * fitting > len(below) and all(map(_is_a_heading, header.filled)) else 0


def _is_a_title(record: _Record) -> bool:
    return len(record.filled) == 1 or record.cells[0].startswith("# ")


def _is_a_heading(cell: str) -> bool:
    return len(cell.split()) <= 4 and not cell.rstrip().endswith((".", "!"))


def _fit(sample: list[_Record]) -> tuple[bool, int, int]:
    """Score a separator: whether it splits the headings, how many rows match them, and how many headings there are."""
    if not sample:
        return False, 0, 0
    header, *below = sample[_title_rows(sample) :]
    if len(header.cells) == 1:
        return False, 0, 0
    return True, sum(len(record.cells) == len(header.cells) for record in below), len(header.filled)


def _is_spaced(header: _Record) -> bool:
    """Return whether the headings have a space after each separator, as in a typed `a, b, c`."""
    return len(header.cells) > 1 and all(cell.startswith(" ") for cell in header.cells[1:] if cell)


def _names(header: _Record) -> list[str]:
    names = [column_name(cell) for cell in header.cells]
    seen: set[str] = set()
    for name in filter(None, names):
        if name in seen:
            raise Malformed(header.line, f'two columns are named "{name}". Give each its own name.')
        seen.add(name)
    return names


def _row(record: _Record, names: list[str], separator: str) -> TableRow:
    """Map a record's cells to the headings.

    A short row is allowed, since spreadsheets drop a row's last empty cells. A long row is refused, since its columns
    would be shifted.
    """
    if any(map(str.strip, record.cells[len(names) :])):
        counts = f"this row has {len(record.cells)} cells, and there are {len(names)} headings"
        raise Malformed(record.line, f"{counts}. {_HOW_TO_QUOTE.format(separator)}")
    values: dict[str, Any] = dict.fromkeys(filter(None, names))
    for number, (name, cell) in enumerate(zip(names, record.cells, strict=False), 1):
        if name:
            values[name] = cell if cell.strip() else None
        elif cell.strip() and not (number == 1 and cell.isdigit()):  # pandas and R save their index with no heading
            raise Malformed(
                record.line, f"column {number} has a value but no heading. {_HOW_TO_QUOTE.format(separator)}"
            )
    return TableRow(record.line, values)
