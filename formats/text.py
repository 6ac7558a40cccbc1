"""From a file's bytes to its text, whatever the locale."""

from pathlib import Path

from formats.problems import FileError, Finding


def read_text(path: Path, limit: int) -> str:
    """Lines end in a line feed, however they were saved. `limit` is in bytes."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise FileError(Finding(path, None, f"cannot be read: {error.strerror}")) from None
    if len(data) > limit:
        raise FileError(Finding(path, None, f"is larger than the limit of {limit / 1e6:g} MB"))
    try:
        return data.decode("utf-8-sig").replace("\r\n", "\n")
    except UnicodeDecodeError as error:
        raise FileError(Finding(path, data.count(b"\n", 0, error.start) + 1, "is not UTF-8 text")) from None
