"""Writes a suite's new text beside its file, so that the file is replaced only by a valid suite."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import NamedTemporaryFile

from formats.parsing.diagnostics import FileError, Finding


@contextmanager
def draft_of(path: Path, text: str) -> Iterator[Path]:
    """Yield a temporary file with the text. An error in reading it is reported as a refusal to change `path`."""
    real, draft = path.resolve(), None
    try:
        old = real.read_bytes() if real.exists() else b""
        # Excel needs the mark to read UTF-8.
        encoding = "utf-8-sig" if old.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE)) else "utf-8"
        newline = "\r\n" if b"\r\n" in old else "\n"
        with NamedTemporaryFile("w", -1, encoding, newline, path.suffix, dir=real.parent, delete=False) as file:
            draft = Path(file.name)
            file.write(text)
        yield draft
    except FileError as error:
        cause = str(error).replace(str(draft), "the result")
        raise FileError(Finding(path, None, f"was not changed, since it would not be a valid suite. {cause}")) from None
    except OSError as error:
        raise FileError(Finding(path, None, f"cannot be written: {error.strerror}")) from None
    finally:
        if draft:
            draft.unlink(missing_ok=True)


def keep(draft: Path, path: Path) -> None:
    if (real := path.resolve()).exists():
        draft.chmod(real.stat().st_mode)
    draft.replace(real)
