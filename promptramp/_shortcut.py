"""A shortcut through the renderer for the commonest case: templates with no logic, and text for every variable."""

from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from typing import Any

from promptramp._rendering import Message, Renderer
from promptramp._templates import MAX_CHARACTERS, Template

Render = Callable[[Mapping[str, Any]], list[Message]]


def rendering(content: Mapping[str, Any]) -> Render:
    """Gives just what `Renderer` gives, and leaves every other case, and every error, to it."""
    renderer = Renderer(content)

    def in_full(given: Mapping[str, Any]) -> list[Message]:
        return renderer.render(given, datetime.now(UTC).date())

    if (plain := _plain_messages(content)) is None:
        return in_full

    def by_joining(given: Mapping[str, Any]) -> list[Message]:
        messages, size = [], 0
        try:
            for role, parts, gaps in plain:
                filled = parts.copy()
                for place, name in gaps:
                    filled[place] = given[name]
                messages.append({"role": role, "content": (text := "".join(filled))})
                size += len(text)
        except (KeyError, TypeError):  # a value is left out, or is not text
            size = MAX_CHARACTERS
        return messages if size < MAX_CHARACTERS else in_full(given)

    return by_joining


def _plain_messages(content: Mapping[str, Any]) -> list[tuple[str, list[str], list[tuple[int, str]]]] | None:
    """Each message's role, its parts, and the places of the variables among them."""
    if content["examples"] or any("placeholder" in message for message in content["messages"]):
        return None
    templates = [(message["role"], Template(message["content"], message["syntax"])) for message in content["messages"]]
    used = {name for _, template in templates for name in template.variables}
    take_any_text = {v["name"] for v in content["variables"] if v["type"] in ("string", "any") and not v["choices"]}
    if used != take_any_text or len(used) != len(content["variables"]) or not all(t.parts for _, t in templates):
        return None
    return [(role, t.parts, list(enumerate(t.parts))[1::2]) for role, t in templates]
