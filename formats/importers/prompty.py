"""Converts Prompty files.

Such a file has YAML between two lines of dashes, then a template in which a line such as `user:` starts a message.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from domain.interop.mustache import as_jinja, variables_in
from domain.prompts.content import MAX_BYTES
from formats.importers._shared import Conversion
from formats.parsing.diagnostics import FileError, Finding
from formats.parsing.document import Document, Place, parse_document
from formats.parsing.encoding import read_text
from promptramp._core.rendering import fits

_KEYS = {"name", "description", "authors", "tags", "model", "inputs", "outputs", "sample", "template", "tools"}
_FRONT = re.compile(r"(\s*+)---[ \t]*\n(.*?)^---[ \t]*(?:\n|\Z)", re.DOTALL | re.MULTILINE)
_ROLE = re.compile(r"#? *(system|user|assistant|developer|function|tool)(\[.*\])? *:", re.IGNORECASE)
_COMPUTED_ROLE = re.compile(r"#? *\{\{[^{}]*role[^{}]*\}\} *:")
# The loop with which templates usually insert earlier turns.
_HISTORY = re.compile(
    r"\{%-? *for +(\w+) +in +(\w+) *-?%\}\s*#? *\{\{ *\1\.role *\}\} *:"
    r"\s*\{\{ *\1\.content *\}\}\s*\{%-? *endfor *-?%\}"
)
_TURNS = re.compile(r"\0(\w+)")
_REFERENCE = re.compile(r"\$\{(env|file):", re.IGNORECASE)
_TYPES = {"float": "number", "array": "list"} | {
    kind: kind for kind in ("string", "integer", "number", "boolean", "object")
}


def read_prompty(path: Path) -> Conversion:
    text = read_text(path, MAX_BYTES)
    if (front := _FRONT.match(text)) is None:
        raise FileError(Finding(path, 1, "a Prompty file starts with its settings, between two lines of ---"))
    document = parse_document("\n" * (front[1].count("\n") + 1) + front[2], path, MAX_BYTES)
    if not isinstance(document.data, dict | None):
        raise document.error((), "the settings are a mapping, with a name and a model")
    conversion = Conversion(Document(path, document.data or {}, document.root))
    conversion.note_unknown_keys((), _KEYS)
    _drop_references(conversion, conversion.source.data, ())
    conversion.put("description", conversion.at(("description",), str), ("description",))
    conversion.put("author", ", ".join(map(str, conversion.at(("authors",), list) or ())), ("authors",))
    conversion.put("tags", [str(tag) for tag in conversion.at(("tags",), list) or ()], ("tags",))
    _model(conversion)
    _tools(conversion)
    if outputs := list(_properties(conversion, ("outputs",))):
        conversion.put("output_schema", _schema(outputs) | {"additionalProperties": False}, ("outputs",))
    _template(conversion, text[front.end() :], text.count("\n", 0, front.end()) + 1)
    return conversion


def _drop_references(conversion: Conversion, data: Any, place: Place) -> None:
    """Remove `${env:...}` and `${file:...}` values. A manifest is data, and reads no variable or other file."""
    for key, value in list(data.items() if isinstance(data, dict) else enumerate(data)):
        if isinstance(value, str) and _REFERENCE.match(value):
            conversion.note((*place, key), f'"{key}" was left out, since it is read from the environment or a file')
            data[key] = None
        elif isinstance(value, dict | list) and key not in ("connection", "configuration"):
            _drop_references(conversion, value, (*place, key))


def _model(conversion: Conversion) -> None:
    model = conversion.at(("model",), (str, dict), "a name or a mapping") or {}
    if isinstance(model, str):
        return conversion.put("model", model, ("model",))
    conversion.note_unknown_keys(
        ("model",), {"id", "provider", "api", "apiType", "configuration", "parameters", "options"}
    )
    if (api := model.get("api") or model.get("apiType") or "chat") not in ("chat", "completion", "responses"):
        raise conversion.source.error(("model",), f'this is a prompt for the "{api}" API, and a version is for chat')
    configuration = conversion.at(("model", "configuration"), dict) or {}
    names = ("name", "model", "azure_deployment")
    conversion.note_unknown_keys(("model", "configuration"), {"type", *names})
    name = model.get("id") or next(filter(None, map(configuration.get, names)), None)
    conversion.put("model", None if _REFERENCE.match(str(name)) else name, ("model",))
    if model.get("provider") == "anthropic":
        conversion.put("provider", "anthropic", ("model", "provider"))
    key = "options" if "options" in model else "parameters"
    given = dict(conversion.at(("model", key), dict) or {})
    given |= conversion.at(("model", key, "additionalProperties"), dict) or {}
    given = {name: value for name, value in given.items() if value is not None and name != "additionalProperties"}
    return conversion.put_parameters(given, ("model", key))


def _tools(conversion: Conversion) -> None:
    tools = []
    for index in range(len(conversion.at(("tools",), list) or ())):
        place = ("tools", index)
        tool = conversion.at(place, dict) or {}
        if (tool.get("kind") or tool.get("type") or "function") != "function":
            conversion.note(
                place, f'the tool "{tool.get("name")}" was left out, with its endpoint: it is not a function'
            )
            continue
        conversion.note_unknown_keys(place, {"name", "kind", "type", "description", "parameters"})
        given = tool.get("parameters")
        is_a_schema = isinstance(given, dict) and given.get("type") == "object"
        schema = given if is_a_schema else _schema(list(_properties(conversion, (*place, "parameters"))))
        tools.append({"name": tool.get("name"), "description": tool.get("description") or "", "input_schema": schema})
    conversion.put("tools", [*conversion.data.get("tools", ()), *tools], ("tools",))


def _properties(conversion: Conversion, place: Place) -> Iterator[dict[str, Any]]:
    """Yield inputs, outputs or arguments, each with a `name` and a `kind`.

    The source has a list, or a mapping by name in which a bare value is the default.
    """
    given = conversion.at(place, (list, dict), "a list or a mapping") or {}
    if isinstance(given, dict) and isinstance(given.get("properties"), list):
        place, given = (*place, "properties"), given["properties"]
    for key in given if isinstance(given, dict) else range(len(given)):
        item = conversion.source.as_written((*place, key))
        if isinstance(key, int) and not (isinstance(item, dict) and isinstance(item.get("name"), str)):
            raise conversion.source.error((*place, key), "this needs a name")
        item = {"name": key} | (item if isinstance(item, dict) else {"default": item})
        yield item | {"kind": str(item.get("kind") or item.get("type") or "")}


def _schema(properties: list[dict[str, Any]]) -> dict[str, Any]:
    required = [item["name"] for item in properties if item.get("required")]
    schema = {"type": "object", "properties": {item["name"]: _field(item) for item in properties}}
    return schema | ({"required": required} if required else {})


def _field(item: dict[str, Any]) -> dict[str, Any]:
    kind = str(item.get("kind") or item.get("type") or "")
    field = {"type": "number" if kind == "float" else kind, "description": item.get("description")}
    field |= {"enum": item.get("enumValues"), "items": isinstance(item.get("items"), dict) and _field(item["items"])}
    if isinstance(inner := item.get("properties"), list):
        field |= _schema([one for one in inner if isinstance(one, dict) and isinstance(one.get("name"), str)])
    return {key: value for key, value in field.items() if value}


def _template(conversion: Conversion, body: str, first_line: int) -> None:
    inputs = list(_properties(conversion, ("inputs",)))
    sample = conversion.source.as_written(("sample",)) if conversion.at(("sample",), dict) else {}
    sample = {i["name"]: i[key] for i in inputs for key in ("sample", "example") if i.get(key) is not None} | sample
    if sample:
        conversion.cases.append((conversion.source.line_of(("sample",)), {"vars": sample}))
    variables = {str(i["name"]): _variable(conversion, i, sample) for i in inputs if i["kind"] != "thread"}
    for thread in (item["name"] for item in inputs if item["kind"] == "thread"):
        body = re.sub(rf"\{{\{{ *({re.escape(str(thread))}) *\}}\}}", lambda found: f"\0{found[1]}", body)
    if _is_mustache(conversion, body, first_line):
        found = variables_in([body])
        body = as_jinja(body, found)
        variables |= {
            k: variables.get(k, {}) | v.model_dump(exclude_defaults=True) for k, v in found.items() if v.alias
        }
    body = _HISTORY.sub(lambda loop: f"\0{loop[2]}" + "\n" * loop[0].count("\n"), body)
    for line, message in _messages(conversion, body, first_line):
        conversion.add_message(message, line)
        variables.pop(message.get("placeholder", ""), None)
    conversion.declare(variables, ("inputs",))


def _is_mustache(conversion: Conversion, body: str, first_line: int) -> bool:
    kind = conversion.at(("template",), (str, dict), "a name or a mapping") or "jinja2"
    while isinstance(kind, dict):
        kind = kind.get("format") or kind.get("kind") or kind.get("type") or "jinja2"
    if kind not in ("jinja2", "mustache"):
        raise conversion.source.error(("template",), f'the template format "{kind}" is not read here')
    if kind == "mustache" and (logic := re.search(r"\{\{\s*([#^/>&{!]|\w+\.\w)", body)):
        cause = "this Mustache tag is more than a plain name. Write the template in Jinja"
        raise FileError(Finding(conversion.source.path, first_line + body.count("\n", 0, logic.start()), cause))
    return bool(kind == "mustache")


def _variable(conversion: Conversion, item: dict[str, Any], sample: dict[str, Any]) -> dict[str, Any]:
    name, kind = item["name"], _TYPES.get(item["kind"], "any")
    values = (value for value in (item.get("default"), sample.get(name)) if value is not None)
    if not all(fits(value, kind) for value in values):
        conversion.note(("inputs", name), f'"{name}" takes any type, since its own sample or default is no {kind}')
        kind = "any"
    variable = {"name": name, "type": kind, "description": item.get("description"), "choices": item.get("enumValues")}
    variable |= {"default": item.get("default"), "required": item.get("required")}
    return {key: value for key, value in variable.items() if value is not None}


def _messages(conversion: Conversion, body: str, first_line: int) -> Iterator[tuple[int, dict[str, Any]]]:
    """Split the template into messages, and yield each with its line.

    Text before the first role is a system message.
    """
    path, role, start, lines = conversion.source.path, "system", first_line, list[str]()
    for number, line in enumerate([*body.split("\n"), "user:"], first_line):
        marker, turns = _ROLE.fullmatch(line.strip()), _TURNS.fullmatch(line.strip())
        if _COMPUTED_ROLE.fullmatch(line.strip()) or ("\0" in line and not turns):
            raise FileError(Finding(path, number, "messages made by a template cannot be converted. Use a placeholder"))
        if re.search(r"!\[[^\]\n]{0,200}\]\(", line):
            conversion.notes.append(Finding(path, number, "this image is sent as text", "warning"))
        if not (marker or turns):
            lines.append(line)
            continue
        if (text := "\n".join(lines)).strip():
            yield start + text[: len(text) - len(text.lstrip())].count("\n"), {"role": role, "content": text.strip()}
        start, lines = number + 1, []
        if turns:
            yield number, {"placeholder": turns[1]}
        elif marker:
            role = "system" if marker[1].lower() == "developer" else marker[1].lower()
            if marker[2] or role != marker[1].lower():
                conversion.notes.append(Finding(path, number, f"this became a plain {role} message", "warning"))
