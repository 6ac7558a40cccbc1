"""Decodes a file's bytes to text, however the file was saved and whatever the locale."""

import codecs
import re
from pathlib import Path

from formats.parsing.code_pages import possible_decodings
from formats.parsing.diagnostics import FileError, Finding

# UTF-32 comes first, since its little-endian mark starts with UTF-16's.
_BOMS = {
    codecs.BOM_UTF32_LE: "UTF-32-LE",
    codecs.BOM_UTF32_BE: "UTF-32-BE",
    codecs.BOM_UTF16_LE: "UTF-16-LE",
    codecs.BOM_UTF16_BE: "UTF-16-BE",
    codecs.BOM_UTF8: "UTF-8",
}
_UTF8_IN_A_WORD = re.compile(rb"[a-z](\xc3[\x9f-\xbf]|\xe2\x80[\x90-\xa6])[ -~\r\n]")
_ADVICE = "Save the file as UTF-8."


def is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # such as a name that is too long
        return False


def read_text(path: Path, limit: int) -> str:
    """Read a text file, with every line ending turned into a line feed. `limit` is in bytes."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise FileError(Finding(path, None, f"cannot be read: {getattr(error, 'strerror', error)}")) from None
    return decode(data, path, limit)


def decode(data: bytes, path: Path | str, limit: int) -> str:
    """Decode bytes as `read_text` does, for data that may not come from a file. `path` names the data in messages."""
    if len(data) > limit:
        raise FileError(Finding(path, None, f"is larger than the limit of {limit / 1e6:g} MB"))
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise FileError(Finding(path, None, "is a workbook or an archive, not text. Export it as UTF-8 text."))
    text = _decode_any_encoding(data, path)
    if "\0" in text:
        raise FileError(Finding(path, text.count("\n", 0, text.index("\0")) + 1, "holds a NUL byte, so it is not text"))
    # Ctrl-Z is how DOS tools end a file.
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode_any_encoding(data: bytes, path: Path | str) -> str:
    marked = next((name for mark, name in _BOMS.items() if data.startswith(mark)), None) or _unmarked_utf16(data)
    try:
        return data.decode(marked or "UTF-8")
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(marked or "UTF-8", "replace").count("\n") + 1
        if marked:
            raise FileError(Finding(path, line, f"starts as {marked}, but this line is not. {_ADVICE}")) from None
        return _decode_code_page(data, path, line)


def _unmarked_utf16(data: bytes) -> str | None:
    """Detect UTF-16 that has no BOM. Keys and separators are ASCII, so every other byte of theirs is zero."""
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) <= max(4 * min(even, odd), min(len(data), 4096) // 20, 1):
        return None
    return "UTF-16-LE" if odd > even else "UTF-16-BE"


def _decode_code_page(data: bytes, path: Path | str, line: int) -> str:
    lenient = data.decode("UTF-8", "replace")
    broken = lenient.count("\ufffd")
    if len(lenient) - len(lenient.encode("ascii", "ignore")) - broken >= broken or _UTF8_IN_A_WORD.search(data):
        raise FileError(Finding(path, line, f"is UTF-8 in part, but this line is in another encoding. {_ADVICE}"))
    found = possible_decodings(data)
    if len(found) == 1:
        return next(iter(found.values()))
    cause = f"it could be {' or '.join(found)}, which read differently" if found else "its code page cannot be told"
    raise FileError(Finding(path, line, f"is not UTF-8, and {cause}. {_ADVICE}"))
