"""Reads a model, its parameters, tools and output format from another tool's free-form config."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from pydantic import ValidationError

from domain.common.value import dotted
from domain.prompts.content import About, Content
from domain.prompts.lint import Issue, lint

FIELDS = ("model", "provider", "parameters", "tools", "output_format", "output_schema")

_ACCESS = re.compile(
    r".*(apikey|secret|secretkey|accesskey|privatekey|password|credentials?|authorization|headers|endpoint|baseurl"
    r"|apibase|apiurl|connectionstring|(api|auth|access|bearer|session)token)|token|connection"
)
_SCHEMAS = {"tools", "functions", "response_format", "json_schema", "schema"}
_STAND_IN = {"messages": [{"role": "user", "content": "?"}]}


class CallSettings(NamedTuple):
    fields: dict[str, Any]
    """The value of each of `FIELDS`, in the form that `Content` uses."""
    left_out: list[str]
    """Each config key that fits no field, with the reason."""


def without_access(data: Any) -> tuple[Any, list[str]]:
    """Returns the data without endpoints and credentials, and the keys that were removed."""
    removed: list[str] = []

    def clean(value: Any, place: tuple[str | int, ...]) -> Any:
        if isinstance(value, list):
            return [clean(member, (*place, index)) for index, member in enumerate(value)]
        if not isinstance(value, dict):
            return value
        unwanted = [key for key in value if _ACCESS.fullmatch(re.sub(r"[^a-z]", "", str(key).lower()))]
        removed.extend(dotted((*place, key)) for key in unwanted)
        # A schema may well describe a field named "password".
        return {k: v if k in _SCHEMAS else clean(v, (*place, k)) for k, v in value.items() if k not in unwanted}

    return clean(data, ()), removed


def read_settings(config: dict[str, Any]) -> CallSettings:
    """Maps a config to content fields.

    `model`, `tools` and `response_format` have the providers' shapes. Every other key is a parameter.
    """
    fields: dict[str, Any] = {"parameters": {}}
    left_out = []
    for key, value in config.items():
        try:
            part = _part(key, value)
        except (LookupError, TypeError, AttributeError):
            left_out.append(f"{key}, whose shape is not one that a provider takes")
            continue
        # Whether a parameter is valid depends on no provider, so each part can be checked alone.
        if flaw := next(_flaws(part), None):
            left_out.append(f"{key}: {flaw}")
        else:
            fields["parameters"].update(part.pop("parameters", {}))
            fields |= part
    return CallSettings(settings_of(Content.model_validate(_STAND_IN | fields)), left_out)


def settings_of(content: Content) -> dict[str, Any]:
    return content.model_dump(mode="json", include=set(FIELDS))


def _part(key: str, value: Any) -> dict[str, Any]:
    if key == "model":
        return {"model": value}
    if key == "tools":
        return {"tools": [_tool(tool.get("function", tool)) for tool in value]}
    if key != "response_format":
        return {"parameters": {key: value}}
    if value["type"] == "json_schema":
        return {"output_schema": value["json_schema"]["schema"]}
    return {"output_format": {"json_object": "json", "text": "text"}[value["type"]]}


def _tool(tool: dict[str, Any]) -> dict[str, Any]:
    schema = tool.get("parameters") or tool.get("input_schema") or {"type": "object"}
    return {"name": tool["name"], "description": tool.get("description") or "", "input_schema": schema}


def _flaws(part: dict[str, Any]) -> Iterator[str]:
    try:
        content = Content.model_validate(_STAND_IN | part)
    except ValidationError as error:
        yield error.errors()[0]["msg"]
        return
    # Sensitive text is allowed here, since linting the whole version refuses it later.
    about = About(allow_in_text=("card_number", "social_security_number", "api_key"))
    yield from (issue.message for issue in map(Issue.once_published, lint(content, about)) if issue.severity == "error")
