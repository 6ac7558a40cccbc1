"""Converts a version for Langfuse clients, which can only substitute `{{name}}` variables."""

from collections.abc import Iterator
from datetime import date
from typing import Any, Literal

from domain.common.errors import Invalid
from domain.common.value import fingerprint
from domain.interop.model_settings import read_settings, settings_of
from domain.interop.mustache import Slot, pieces
from domain.lifecycle.state import Version
from domain.prompts.content import Content, Message, Placeholder, Variable
from domain.prompts.lint.templates import used_variables
from promptramp import RenderError
from promptramp._core.capabilities import features_of
from promptramp._core.jinja_limits import checked_tags
from promptramp._core.rendering import CURRENT_DATE, Renderer
from promptramp._core.templates import Template


def type_of(version: Version, origin: Version | None) -> Literal["text", "chat"]:
    """Returns the Langfuse prompt type to serve.

    `origin` is the imported version that `version` is or follows. Apps written for `origin` expect its type.
    """
    if origin and origin.about.imported:
        return origin.about.imported.type
    return "text" if _is_one_text(version.content) else "chat"


def prompt_of(version: Version, origin: Version | None) -> str | list[dict[str, str]]:
    """Returns the Langfuse `prompt` field.

    Raises Invalid, with the reason, if a Langfuse client would send the model different text than the SDK does.
    """
    content = version.content
    if features := features_of(content.model_dump(mode="json")):
        raise Invalid(f"it uses what the client cannot send: {', '.join(sorted(features))}")
    _require_no_defaults(content, origin)
    try:
        messages = list(_messages(content))
    except RenderError as error:
        raise Invalid(f"it cannot be rendered: {error}") from None
    if type_of(version, origin) == "chat":
        return messages
    if not _is_one_text(content):
        raise Invalid("it was a text prompt in Langfuse, and this version is more than one system message")
    return messages[0]["content"]


def config_of(version: Version, origin: Version | None) -> Any:
    """Returns the Langfuse `config` field.

    An imported config keeps its shape only where it agrees with the version, since the version is what passed the gate.
    """
    now = settings_of(version.content)
    imported = origin.about.imported if origin else None
    original = imported.config if imported and isinstance(imported.config, dict) else {}
    was = read_settings(original).fields
    same = {key for key in now if fingerprint(now[key]) == fingerprint(was[key])}
    if imported and len(same) == len(now):
        return imported.config
    config = ({"model": now["model"]} if now["model"] else {}) | now["parameters"]
    if now["tools"]:
        config["tools"] = original["tools"] if "tools" in same else [_tool(t, now["provider"]) for t in now["tools"]]
    if now["output_format"] == "json":
        is_same = same >= {"output_format", "output_schema"}
        config["response_format"] = original["response_format"] if is_same else _response_format(now["output_schema"])
    # An app written for Langfuse may pass the whole config to its provider, so add no key to an imported config.
    return config if imported else config | {"promptramp_version": version.number}


def _is_one_text(content: Content) -> bool:
    roles = [part.role if isinstance(part, Message) else None for part in content.messages]
    return roles == ["system"] and not content.examples


def _require_no_defaults(content: Content, origin: Version | None) -> None:
    used = used_variables(content)
    for variable in (variable for variable in content.variables if variable.name in used and not variable.required):
        # A Langfuse client leaves a variable's tag in the text when it gets no value for it.
        stays_as_written = _skeleton(str(variable.default)) == ["", variable.alias, ""]
        always_given = variable.name == CURRENT_DATE and origin is not None and variable in origin.content.variables
        if not (stays_as_written or always_given):
            raise Invalid(f'the variable "{variable.name}" is optional, and the client would send it unfilled')


def _messages(content: Content) -> Iterator[dict[str, str]]:
    variables = {variable.name: variable for variable in content.variables}
    examples = list(_example_turns(content))
    for number, part in enumerate(content.messages, 1):
        if isinstance(part, Placeholder) or part.role != "system":
            yield from examples
            examples = []
        if isinstance(part, Placeholder):
            yield {"type": "placeholder", "name": part.placeholder}
        else:
            yield {"role": part.role, "content": _text(part, variables, f"message {number}")}
    yield from examples


def _example_turns(content: Content) -> Iterator[dict[str, str]]:
    plain = content.model_dump(mode="json")
    renderer = Renderer(plain)
    for example in plain["examples"]:
        turns = renderer.example_turns(example, date.min)
        if turns != renderer.example_turns(example, date.max):
            raise Invalid("an example uses today's date, which the client cannot fill in")
        yield from ({"role": t["role"], "content": _checked(t["content"], [t["content"]], "an example")} for t in turns)


def _text(message: Message, variables: dict[str, Variable], where: str) -> str:
    template = Template(message.content, message.syntax)
    for tag in checked_tags(message.content) if message.syntax == "jinja" else ():
        # A sign beside the braces trims whitespace. A sign that negates fails in `_split`, since the markers are text.
        if tag.is_statement or len([token for token in tag.tokens if token not in "-+"]) != 1:
            raise Invalid(f"line {tag.line} of {where} has a condition, a loop, a filter or an expression")
    wanted = _split(template, variables)
    if _skeleton(message.content) == wanted:
        return message.content
    return _checked("".join(_slot(variables, p) if n % 2 else p for n, p in enumerate(wanted)), wanted, where)


def _split(template: Template, variables: dict[str, Variable]) -> list[str]:
    """Splits a template into alternating literal text and variable names, using the names that callers pass."""
    # No version contains a NUL, so NULs can mark where each variable is.
    marks = {name: f"\0{variables[name].alias or name}\0" for name in template.variables}
    try:
        return template.render(marks).split("\0")
    except RenderError:
        raise Invalid("it has an expression") from None


def _slot(variables: dict[str, Variable], name: str) -> str:
    defaults = (variable.default for variable in variables.values() if variable.alias == name)
    return str(next(defaults, None) or f"{{{{{name}}}}}")


def _skeleton(text: str) -> list[str]:
    return [piece.name if isinstance(piece, Slot) else piece for piece in pieces(text)]


def _checked(text: str, wanted: list[str], where: str) -> str:
    if _skeleton(text) != wanted:
        raise Invalid(f"{where} has literal braces that the client would read as part of a variable")
    return text


def _tool(tool: dict[str, Any], provider: str | None) -> dict[str, Any]:
    if provider == "anthropic":
        return tool
    function = {"name": tool["name"], "description": tool["description"], "parameters": tool["input_schema"]}
    return {"type": "function", "function": function}


def _response_format(schema: Any) -> dict[str, Any]:
    if schema is None:
        return {"type": "json_object"}
    return {"type": "json_schema", "json_schema": {"name": "output", "schema": schema}}
