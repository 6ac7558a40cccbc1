"""Writes a version as a manifest that reads back to the same hash."""

import json
from contextlib import suppress
from io import StringIO
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.scalarstring import DoubleQuotedScalarString, LiteralScalarString

from domain.prompts.content import MAX_BYTES, About, Content, Layer, Message
from formats.parsing.diagnostics import FileError
from formats.parsing.document import parse_document
from formats.parsing.yaml_reader import plain_value


def manifest_text(name: str, version: str | None, content: Content, about: About, suite: str | None = None) -> str:
    """Return a version's manifest as YAML.

    `suite` is a path relative to the manifest's folder. Layers are written as includes of their exact versions. A layer
    whose text is only part of a message cannot be an include, and then all the text is written out.
    """
    data: dict[str, Any] = {"name": name, "version": version, "author": about.written_by}
    data |= about.model_dump(
        mode="json", exclude_defaults=True, exclude={"commit", "layers", "must_pass", "written_by"}
    )
    data |= _own_parts(content, [layer for layer in about.layers if layer.via is None])
    evaluation = {key: value for key, value in (("suite", suite), ("must_pass", list(about.must_pass))) if value}
    return as_yaml(
        {key: value for key, value in (data | {"evaluation": evaluation or None}).items() if value is not None}
    )


def _own_parts(content: Content, layers: list[Layer]) -> dict[str, Any]:
    data = content.model_dump(mode="json", exclude_defaults=True)
    messages = data.pop("messages", [])
    if {part.syntax for part in content.messages if isinstance(part, Message)} == {"format"}:
        data["syntax"] = "format"
        messages = [{key: value for key, value in part.items() if key != "syntax"} for part in messages]
    if layers and _can_be_included(layers):
        data["includes"] = [f"{layer.name}@{layer.version}" for layer in layers]
        for key in ("examples", "tools"):
            data[key] = data.get(key, [])[sum(len(getattr(layer, key)) for layer in layers) :] or None
        for layer in sorted((layer for layer in layers if layer.messages), key=lambda layer: -layer.messages[0]):
            messages[layer.messages[0] : layer.messages[-1] + 1] = [{"include": f"{layer.name}@{layer.version}"}]
    first = {key: data.pop(key, None) for key in ("model", "provider", "api", "parameters", "syntax", "includes")}
    return first | {"variables": data.pop("variables", []), "messages": messages or None} | data


def _can_be_included(layers: list[Layer]) -> bool:
    """Return whether the layers can be written as includes.

    The reader inserts each layer once, with its examples and tools ahead of the version's own.
    """
    indexes = ([index for layer in layers for index in getattr(layer, key)] for key in ("examples", "tools"))
    is_each_once = len({(layer.name, layer.version) for layer in layers if not layer.inline}) == len(layers)
    return is_each_once and all(found == list(range(len(found))) for found in indexes)


def as_yaml(data: Any) -> str:
    """Serialise data as YAML.

    If YAML's block styles would change some text, such as a carriage return, the result is JSON, which is YAML too.
    """
    yaml = YAML()
    yaml.width = MAX_BYTES
    yaml.indent(sequence=4, offset=2)
    yaml.dump(_styled(data), stream := StringIO())
    text = stream.getvalue()
    with suppress(FileError):
        if "\r" not in text and parse_document(text, Path(), MAX_BYTES).as_written() == data:
            return text
    return json.dumps(data, indent=2, ensure_ascii=False) + "\n"


def _styled(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _styled(member) for key, member in value.items()}
    if isinstance(value, list):
        return [_styled(member) for member in value]
    if not isinstance(value, str):
        return value
    if "\n" in value and value.replace("\n", "").isprintable():
        return LiteralScalarString(value)
    return value if value.isprintable() and plain_value(value) == value else DoubleQuotedScalarString(value)
