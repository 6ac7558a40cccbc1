"""Creates files without overwriting any."""

from pathlib import Path

from promptramp import PromptrampError


def write_new(folder: Path, texts: dict[Path, str]) -> list[Path]:
    """Write all of the files or none. A file that already exists is an error."""
    written: list[Path] = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, text in texts.items():
            with path.open("x", encoding="utf-8") as file:
                written.append(path)
                file.write(text)
    except OSError as error:
        for path in written:
            path.unlink()
        raise PromptrampError(f"Cannot write in {folder}: {error.strerror}.") from None
    return written
