"""Converts another tool's prompt file for `promptramp import`, and writes the resulting files."""

import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

from cli.core.new_files import write_new
from formats.importers._shared import stem_of
from formats.importers.github_models import read_github_prompt
from formats.importers.prompty import read_prompty
from promptramp import PromptrampError


def convert(path: Path, out: Path, name: str | None, leave_out: Collection[str], dry_run: bool) -> dict[str, Any]:
    is_prompty = path.suffix.lower() == ".prompty"
    conversion = read_prompty(path) if is_prompty else read_github_prompt(path, leave_out)
    manifest, files = conversion.files(stem_of(path), name)
    texts = {out / file: text for file, text in files.items()}
    if existing := [str(file) for file in texts if os.path.lexists(file)]:
        raise PromptrampError(f"Already here: {', '.join(existing)}. Nothing was written. Try another --out.")
    if not dry_run:
        write_new(out, texts)
    notes = [str(note) for note in sorted(dict.fromkeys(conversion.notes), key=lambda note: note.line or 0)]
    return {"dry_run": dry_run, "name": manifest.name, "files": [str(file) for file in texts], "notes": notes}
