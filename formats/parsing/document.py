"""Reads and validates YAML and JSON files, and keeps the line of each value."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from domain.common.value import did_you_mean
from formats.parsing.diagnostics import FileError, Finding, describe, place_of
from formats.parsing.encoding import read_text
from formats.parsing.json_reader import explained, parse_json
from formats.parsing.source_positions import Malformed, SourcePosition

M = TypeVar("M", bound=BaseModel)
Place = Sequence[str | int]

_REMOVED = object()


@dataclass(frozen=True)
class Document:
    path: Path
    data: Any
    root: SourcePosition | None = None

    def position_of(self, place: Place) -> SourcePosition | None:
        position = self.root
        for part in place:
            position = position and position.child(part)
        return position

    def line_of(self, place: Place, within: int = 1) -> int:
        """Return the line of the value at `place`, or of the nearest enclosing value.

        `within` is a line number inside the value's own text.
        """
        position = self.root or SourcePosition(1)
        for part in place:
            position = position.child(part) or position
        return position.line if position.block is None else position.block + within - 1

    def error(self, place: Place, message: str) -> FileError:
        return FileError(Finding(self.path, self.line_of(place), message))

    def as_written(self, place: Place = ()) -> Any:
        """Return the value at `place`, with each scalar kept as text unless parsing it preserves its spelling.

        So `7` and `true` are a number and a boolean, while `010`, `1.10` and `True` reach a prompt as they were typed.
        JSON's values are kept as they are, since there text always has quotes.
        """
        value = self.data
        for part in place:
            value = value[part]
        position = self.position_of(place) if type(self.root) is SourcePosition else None
        return _as_written(value, position)

    def validate(self, model: type[M], data: Any, at: Place = ()) -> M:
        """Validate `data` against a model.

        `data` is the value at the place `at` in this document, or was made from it. Where the model wants text and the
        file has a bare `010` or `true`, the model gets the text as it was written.
        """
        value, errors = self._attempt(model, data, at)
        if value is None:
            raise FileError(*dict.fromkeys(self._findings(errors, model, at)))
        return value

    def salvage(self, model: type[M], data: dict[str, Any], fallbacks: dict[str, Any]) -> tuple[M, list[Finding]]:
        """Validate without the invalid keys, so that later checks can run and every error is reported at once.

        `fallbacks` supplies required keys that are missing or were removed.
        """
        value, errors = self._attempt(model, data, ())
        findings = list(dict.fromkeys(self._findings(errors, model, ())))
        while value is None:
            unknown = [_follow(data, error["loc"])[0] for error in errors if error["type"] == "extra_forbidden"]
            at_fault = [error["loc"][:1] for error in errors if error["loc"] and error["loc"][0] in data]
            if not (places := [place for place in unknown if place] or at_fault) and fallbacks.keys() <= data.keys():
                raise FileError(*findings)
            data = fallbacks | _replaced(data, dict.fromkeys(places, _REMOVED))
            value, errors = self._attempt(model, data, ())
        return value, findings

    def _attempt(self, model: type[M], data: Any, at: Place) -> tuple[M | None, Sequence[Any]]:
        while True:
            try:
                return model.model_validate(data), []
            except ValidationError as error:
                errors = error.errors(include_url=False)
            if not (texts := dict(self._scalars_meant_as_text(errors, data, at))):
                return None, errors
            data = _replaced(data, texts)

    def _scalars_meant_as_text(
        self, errors: Sequence[Any], data: Any, at: Place
    ) -> Iterator[tuple[tuple[Any, ...], str]]:
        for error in errors:
            if error["type"] == "string_type":
                place, value = _follow(data, error["loc"])
                position = self.position_of((*at, *place))
                if (
                    position
                    and position.written
                    and not isinstance(value, str | dict | list)
                    and value == error["input"]
                ):
                    yield place, position.written

    def _findings(self, errors: Sequence[Any], model: type[BaseModel], at: Place) -> Iterator[Finding]:
        around = {place[:size] for place in map(place_of, errors) for size in range(len(place))}
        for error in errors:
            place, message = place_of(error), describe(error)
            if error["type"] == "too_short" and place in around:
                continue  # it is short only because its members were refused
            if error["type"] == "extra_forbidden":
                advice = did_you_mean(str(error["loc"][-1]), _keys_at(model, place[:-1]))
                message += advice and f".{advice}"
            yield Finding(self.path, self.line_of((*at, *place)), message)


def read_document(path: Path, limit: int) -> Document:
    """Read a YAML or JSON file. `limit` is in bytes, and also bounds what YAML's aliases expand to."""
    return parse_document(read_text(path, limit), path, limit)


def parse_document(text: str, path: Path, limit: int) -> Document:
    """Parse text that is already read. `path` names the text in messages, and a `.json` suffix requires JSON."""
    try:
        return Document(path, *_parse(text, path.suffix.lower() == ".json", limit))
    except Malformed as error:
        raise FileError(Finding(path, error.line, str(error))) from None


def _parse(text: str, must_be_json: bool, limit: int) -> tuple[Any, SourcePosition]:
    if must_be_json or text.lstrip().startswith(("{", "[")):
        try:
            return parse_json(text)
        except json.JSONDecodeError as error:
            if must_be_json:
                raise explained(error) from None
    from formats.parsing.yaml_reader import parse_yaml

    return parse_yaml(text, limit)


def _as_written(value: Any, position: SourcePosition | None) -> Any:
    if position is None or isinstance(value, str):
        return value
    if isinstance(value, dict):
        return {key: _as_written(member, position.child(key)) for key, member in value.items()}
    if isinstance(value, list):
        return [_as_written(member, position.child(index)) for index, member in enumerate(value)]
    return position.written if position.written and position.written not in (json.dumps(value), "~") else value


def _follow(data: Any, location: Place) -> tuple[tuple[Any, ...], Any]:
    """Return the parts of a pydantic location that are real keys and indexes, and the value that they lead to."""
    place: list[Any] = []
    for part in location:
        in_list = isinstance(data, list | tuple) and isinstance(part, int) and part < len(data)
        if in_list or (isinstance(data, dict) and part in data):
            place.append(part)
            data = data[part]
    return tuple(place), data


def _replaced(data: Any, texts: Mapping[tuple[Any, ...], Any]) -> Any:
    """Return a copy of `data` with the values at the given places replaced.

    It is copied because aliases share values.
    """
    if () in texts:
        return texts[()]
    inside: dict[Any, dict[tuple[Any, ...], Any]] = {}
    for place, text in texts.items():
        inside.setdefault(place[0], {})[place[1:]] = text
    copy: Any = dict(data) if isinstance(data, dict) else list(data)
    for part, some in inside.items():
        copy[part] = _replaced(data[part], some)
    return {key: value for key, value in copy.items() if value is not _REMOVED} if isinstance(copy, dict) else copy


def _keys_at(model: type[BaseModel], place: Place) -> set[str]:
    models = [model]
    for part in place:
        fields = [field for m in models for name, field in m.model_fields.items() if part == (field.alias or name)]
        models = [found for field in fields for found in _models_in(field.annotation)] or models
    return {field.alias or name for m in models for name, field in m.model_fields.items()}


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)
