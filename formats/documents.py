"""YAML and JSON files, with the line of each value."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq
from ruamel.yaml.error import YAMLError

from formats.problems import FileError, Finding, describe, place_of
from formats.text import read_text

M = TypeVar("M", bound=BaseModel)
Place = Sequence[str | int]


@dataclass(frozen=True)
class Document:
    path: Path
    data: Any
    _marked: Any

    def line_of(self, place: Place) -> int:
        """Of the value, or of the nearest one around it."""
        node, line = self._marked, 0
        for part in place:
            if isinstance(node, CommentedMap) and part in node.lc.data:
                node, line = node[part], node.lc.key(part)[0]
            elif isinstance(node, CommentedSeq) and isinstance(part, int) and part < len(node):
                node, line = node[part], node.lc.item(part)[0]
        return line + 1

    def error(self, place: Place, message: str) -> FileError:
        return FileError(Finding(self.path, self.line_of(place), message))

    def validate(self, model: type[M], data: Any, at: Place = ()) -> M:
        """`data` is what stands `at` a place in this document, or was made from it."""
        try:
            return model.model_validate(data)
        except ValidationError as error:
            findings = (Finding(self.path, self.line_of((*at, *place_of(e))), describe(e)) for e in error.errors())
            raise FileError(*findings) from None


def read_document(path: Path, limit: int) -> Document:
    text = read_text(path, limit)
    try:
        return Document(path, YAML(typ="safe", pure=True).load(text), YAML().load(text))
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        cause = getattr(error, "problem", None) or error
        raise FileError(Finding(path, mark.line + 1 if mark else None, f"not valid YAML: {cause}")) from None
