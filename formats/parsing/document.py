"""YAML and JSON files, with the line of each value."""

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

_GONE = object()


@dataclass(frozen=True)
class Document:
    path: Path
    data: Any
    root: SourcePosition | None = None

    def spot(self, place: Place) -> SourcePosition | None:
        spot = self.root
        for part in place:
            spot = spot and spot.child(part)
        return spot

    def line_of(self, place: Place, within: int = 1) -> int:
        """Of the value, or of the nearest one around it. `within` is a line of the value's own text."""
        spot = self.root or SourcePosition(1)
        for part in place:
            spot = spot.child(part) or spot
        return spot.line if spot.block is None else spot.block + within - 1

    def error(self, place: Place, message: str) -> FileError:
        return FileError(Finding(self.path, self.line_of(place), message))

    def as_written(self, place: Place = ()) -> Any:
        """A free-form value, in which a scalar stays text unless it reads the same either way.

        So `7` and `true` are a number and a boolean, while `010`, `1.10` and `True` reach a prompt as they were typed.
        JSON's values are kept as they are, since there text always has quotes.
        """
        value = self.data
        for part in place:
            value = value[part]
        spot = self.spot(place) if type(self.root) is SourcePosition else None
        return _as_written(value, spot)

    def validate(self, model: type[M], data: Any, at: Place = ()) -> M:
        """`data` is what stands `at` a place in this document, or was made from it.

        Where the model wants text and the file has a bare `010` or `true`, it gets that text as it was written.
        """
        value, errors = self._attempt(model, data, at)
        if value is None:
            raise FileError(*dict.fromkeys(self._findings(errors, model, at)))
        return value

    def salvage(self, model: type[M], data: dict[str, Any], stand_ins: dict[str, Any]) -> tuple[M, list[Finding]]:
        """Validates without the keys that are at fault, so that later checks can run and all is said at once."""
        value, errors = self._attempt(model, data, ())
        findings = list(dict.fromkeys(self._findings(errors, model, ())))
        while value is None:
            unknown = [_follow(data, error["loc"])[0] for error in errors if error["type"] == "extra_forbidden"]
            at_fault = [error["loc"][:1] for error in errors if error["loc"] and error["loc"][0] in data]
            if not (places := [place for place in unknown if place] or at_fault) and stand_ins.keys() <= data.keys():
                raise FileError(*findings)
            data = stand_ins | _replaced(data, dict.fromkeys(places, _GONE))
            value, errors = self._attempt(model, data, ())
        return value, findings

    def _attempt(self, model: type[M], data: Any, at: Place) -> tuple[M | None, Sequence[Any]]:
        while True:
            try:
                return model.model_validate(data), []
            except ValidationError as error:
                errors = error.errors(include_url=False)
            if not (texts := dict(self._texts_meant(errors, data, at))):
                return None, errors
            data = _replaced(data, texts)

    def _texts_meant(self, errors: Sequence[Any], data: Any, at: Place) -> Iterator[tuple[tuple[Any, ...], str]]:
        for error in errors:
            if error["type"] == "string_type":
                place, value = _follow(data, error["loc"])
                spot = self.spot((*at, *place))
                if spot and spot.written and not isinstance(value, str | dict | list) and value == error["input"]:
                    yield place, spot.written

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
    """`limit` is in bytes, and also bounds what YAML's aliases expand to."""
    return parse_document(read_text(path, limit), path, limit)


def parse_document(text: str, path: Path, limit: int) -> Document:
    """For text that is already read. `path` is what messages call it."""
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


def _as_written(value: Any, spot: SourcePosition | None) -> Any:
    if spot is None or isinstance(value, str):
        return value
    if isinstance(value, dict):
        return {key: _as_written(member, spot.child(key)) for key, member in value.items()}
    if isinstance(value, list):
        return [_as_written(member, spot.child(index)) for index, member in enumerate(value)]
    return spot.written if spot.written and spot.written not in (json.dumps(value), "~") else value


def _follow(data: Any, location: Place) -> tuple[tuple[Any, ...], Any]:
    """The parts of a pydantic location that are real keys and indexes, and the value that they lead to."""
    place: list[Any] = []
    for part in location:
        in_list = isinstance(data, list | tuple) and isinstance(part, int) and part < len(data)
        if in_list or (isinstance(data, dict) and part in data):
            place.append(part)
            data = data[part]
    return tuple(place), data


def _replaced(data: Any, texts: Mapping[tuple[Any, ...], Any]) -> Any:
    """A copy, since aliases share their values."""
    if () in texts:
        return texts[()]
    inside: dict[Any, dict[tuple[Any, ...], Any]] = {}
    for place, text in texts.items():
        inside.setdefault(place[0], {})[place[1:]] = text
    copy: Any = dict(data) if isinstance(data, dict) else list(data)
    for part, some in inside.items():
        copy[part] = _replaced(data[part], some)
    return {key: value for key, value in copy.items() if value is not _GONE} if isinstance(copy, dict) else copy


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
