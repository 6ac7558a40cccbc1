"""Reads the JSON file that Langfuse's web page exports."""

from pathlib import Path

from domain.interop.langfuse.prompts import SourcePrompt
from formats.parsing.document import read_document

MAX_BYTES = 100_000_000


def load_prompts(path: Path) -> list[SourcePrompt]:
    document = read_document(path, MAX_BYTES)
    if not isinstance(document.data, list):
        raise document.error((), "Langfuse's export is a list of prompts, each with a name, a version and a prompt")
    found: dict[tuple[str, int], SourcePrompt] = {}
    for index, row in enumerate(document.data):
        given = {key: value for key, value in row.items() if value is not None} if isinstance(row, dict) else row
        prompt = document.validate(SourcePrompt, given, (index,))
        if found.setdefault((prompt.name, prompt.version), prompt) != prompt:
            raise document.error((index,), f"version {prompt.version} of {prompt.name} is here twice, and they differ")
    return list(found.values())
