"""A suite's file."""

import csv
import io
from pathlib import Path
from typing import Any

from domain.suite import Suite
from formats.documents import Document, read_document
from formats.text import read_text

MAX_BYTES = 100_000_000


def load_suite(path: Path) -> Suite:
    if path.suffix == ".csv":
        return Document(path, None, None).validate(Suite, {"cases": _cases_in(path)})
    document = read_document(path, MAX_BYTES)
    data = document.data
    if isinstance(data, dict) and isinstance(data.get("cases"), str):
        data = data | {"cases": _cases_in(path.parent / data["cases"])}
    return document.validate(Suite, data)


def _cases_in(path: Path) -> list[dict[str, Any]]:
    return [
        {
            "id": row.get("id") or f"row-{number}",
            "vars": row,
            "checks": [{"equals": "{{ expected }}"}] if "expected" in row else [],
        }
        for number, row in enumerate(csv.DictReader(io.StringIO(read_text(path, MAX_BYTES))), 1)
    ]
