"""Converts GitHub Models' `.prompt.yml` files."""

import json
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from domain.interop.mustache import Slot, as_jinja, escaped, pieces, variables_in
from domain.prompts.content import MAX_BYTES
from formats.importers._shared import Conversion
from formats.parsing.diagnostics import FileError, Finding
from formats.parsing.document import read_document
from promptramp._core.templates import as_text

_KEYS = {"name", "description", "model", "modelParameters", "responseFormat", "jsonSchema", "messages"}
_PATTERNS = {"startsWith": r"(?i)\A{}", "endsWith": r"(?i){}\z"}
_STRING_CHECKS = ("equals", "contains", *_PATTERNS)


def read_github_prompt(path: Path, leave_out: Collection[str] = ()) -> Conversion:
    """Convert a GitHub Models prompt.

    `leave_out` names evaluators to skip. Any other evaluator with no equivalent check is an error.
    """
    conversion = Conversion(read_document(path, MAX_BYTES))
    if not isinstance(conversion.source.data, dict):
        raise conversion.source.error((), "a GitHub Models prompt is a mapping, with a model and messages")
    conversion.note_unknown_keys((), _KEYS | {"testData", "evaluators"})
    conversion.put("description", conversion.at(("description",), str), ("description",))
    _model(conversion)
    _messages(conversion)
    _tests(conversion, list(_evaluators(conversion, leave_out)))
    return conversion


def _model(conversion: Conversion) -> None:
    model = conversion.at(("model",), str) or ""
    publisher, _, rest = model.partition("/")
    if rest and publisher.lower() not in ("openai", "anthropic"):
        conversion.note(("model",), f'the model keeps the name "{model}", and is asked for through OPENAI_BASE_URL')
    conversion.put("model", rest if rest and publisher.lower() in ("openai", "anthropic") else model, ("model",))
    conversion.put_parameters(conversion.at(("modelParameters",), dict) or {}, ("modelParameters",))
    kind = conversion.at(("responseFormat",), str) or "text"
    if kind not in ("text", "json_object", "json_schema"):
        raise conversion.source.error(("responseFormat",), "responseFormat is text, json_object or json_schema")
    if kind != "text":
        conversion.put("output_format", "json", ("responseFormat",))
    if kind == "json_schema":
        conversion.put("output_schema", _schema(conversion), ("jsonSchema",))


def _schema(conversion: Conversion) -> Any:
    given = conversion.at(("jsonSchema",), (str, dict), "JSON text")
    try:
        wrapper = json.loads(given) if isinstance(given, str) else given
        if wrapper.get("strict"):
            conversion.note(("jsonSchema",), 'the schema is sent without "strict". The gate checks each output by it')
        return wrapper["schema"]
    except (ValueError, RecursionError, LookupError, AttributeError):
        raise conversion.source.error(("jsonSchema",), 'jsonSchema must be a JSON object with a "schema"') from None


def _messages(conversion: Conversion) -> None:
    places = [("messages", index) for index in range(len(conversion.at(("messages",), list) or ()))]
    roles = [(conversion.at(place, dict) or {}).get("role") for place in places]
    texts = [_text(conversion, (*place, "content")) for place in places]
    variables = variables_in(texts)
    for place, role, text in zip(places, roles, texts, strict=True):
        line = conversion.source.line_of((*place, "content"))
        role = role.lower() if isinstance(role, str) else role
        conversion.add_message({"role": role, "content": as_jinja(text, variables)}, line)
    conversion.put("variables", [v.model_dump(exclude_defaults=True) for v in variables.values()], ("messages",))


def _text(conversion: Conversion, place: tuple[str | int, ...]) -> str:
    if conversion.at(place, (str, int, float), "text") is None:
        raise conversion.source.error(place, f'"{place[-1]}" is missing')
    return as_text(conversion.source.as_written(place))


def _evaluators(conversion: Conversion, leave_out: Collection[str]) -> Iterator[tuple[str, str]]:
    """Yield each string evaluator's kind and text. Raises FileError for other evaluators that are not left out."""
    refused = []
    for index in range(len(conversion.at(("evaluators",), list) or ())):
        place = ("evaluators", index)
        given = conversion.at(place, dict) or {}
        kinds = list(conversion.at((*place, "string"), dict) or ())
        what = str(given.get("uses") or ("llm" if "llm" in given else ", ".join(map(str, kinds)) or "empty"))
        name = str(given.get("name") or what)
        if name in leave_out or what in leave_out:
            conversion.note(place, f'the evaluator "{name}" was left out, as asked')
        elif kinds and all(kind in _STRING_CHECKS for kind in kinds):
            yield from ((kind, _text(conversion, (*place, "string", kind))) for kind in kinds)
        else:
            cause = (
                f'the evaluator "{name}" ({what}) has no equivalent here. To convert the rest, add --leave-out "{name}"'
            )
            refused.append(Finding(conversion.source.path, conversion.source.line_of(place), cause))
    if refused:
        raise FileError(*refused)


def _tests(conversion: Conversion, evaluators: list[tuple[str, str]]) -> None:
    rows = conversion.at(("testData",), list) or []
    if evaluators and not rows:
        raise conversion.source.error(("evaluators",), "these evaluators have no testData to run on. Add some")
    varying = [(kind, text) for kind, text in evaluators if any(isinstance(p, Slot) for p in pieces(text))]
    conversion.checks = [_check(kind, text) for kind, text in evaluators if (kind, text) not in varying]
    for index in range(len(rows)):
        place = ("testData", index)
        values = conversion.source.as_written(place) if conversion.at(place, dict) else {}
        try:
            checks = [_check(kind, _filled(text, values)) for kind, text in varying]
        except KeyError as missing:
            raise conversion.source.error(
                place, f'an evaluator uses "{missing.args[0]}", which this row lacks'
            ) from None
        conversion.cases.append((conversion.source.line_of(place), {"vars": values, "checks": checks}))


def _filled(text: str, values: dict[str, Any]) -> str:
    return "".join(piece if isinstance(piece, str) else as_text(values[piece.name]) for piece in pieces(text))


def _check(kind: str, text: str) -> dict[str, Any]:
    """Return the check for a string evaluator. All but `equals` ignore case, as in GitHub's own runner."""
    if kind in _PATTERNS:
        return {"regex": _PATTERNS[kind].format(re.escape(text))}
    return {kind: escaped(text) if "{{" in text else text} | ({"ignore_case": True} if kind == "contains" else {})
