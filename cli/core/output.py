"""Formats and prints text for a terminal, with control characters escaped."""

import re
import sys
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime

# Control characters and bidirectional overrides, with which a changelog or a model's output could redraw the screen.
_UNSAFE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def inert(text: str) -> str:
    return _UNSAFE.sub(lambda found: ascii(found[0])[1:-1], text)


def say(text: str, to_stderr: bool = False) -> None:
    print(inert(text), file=sys.stderr if to_stderr else sys.stdout, flush=True)


def warn(text: str) -> None:
    say(text, to_stderr=True)


def one_line(text: str, width: int = 100) -> str:
    flat = " ".join(text.split())
    return flat if len(flat) <= width else flat[: width - 3] + "..."


def table(headings: Sequence[str], rows: Iterable[Sequence[object]], empty: str = "Nothing yet.") -> str:
    cells = [["-" if cell is None else inert(one_line(str(cell), 160)) for cell in row] for row in rows]
    if not cells:
        return empty
    cells.insert(0, [heading.upper() for heading in headings])
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def moment(iso: str | None) -> str | None:
    return iso and datetime.fromisoformat(iso).astimezone(UTC).strftime("%Y-%m-%d %H:%M:%S UTC")
