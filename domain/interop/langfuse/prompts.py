"""Converts Langfuse prompt versions to promptramp content, for import."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, JsonValue
from pydantic.alias_generators import to_camel

from domain.common.errors import Invalid
from domain.interop.model_settings import read_settings, without_access
from domain.interop.mustache import as_jinja, variables_in
from domain.prompts.content import MAX_BYTES, About, Content, Imported

MAX_NESTING = 5

_INCLUDE = re.compile(r"@@@langfusePrompt:name=([^|@\n]*(?:@[^|@\n]+)*)\|(version|label)=([^@\n]+)@@@")
_ROLES = {"developer": "system", "human": "user", "ai": "assistant", "model": "assistant"}


class SourcePrompt(BaseModel):
    """A prompt version, as Langfuse's API and export file represent it."""

    model_config = ConfigDict(alias_generator=to_camel, frozen=True, allow_inf_nan=False)

    name: str = Field(min_length=1)
    version: int = Field(ge=1)
    type: Literal["text", "chat"]
    prompt: JsonValue
    config: JsonValue = None
    labels: tuple[str, ...] = ()
    tags: tuple[str, ...] = ()
    commit_message: str | None = None
    created_at: datetime | None = None
    created_by: str | None = None


class Converted(NamedTuple):
    content: Content
    about: About
    includes: list[SourcePrompt]
    notes: list[str]


class Project:
    """All versions of all prompts in a Langfuse project, kept together since a prompt can include another."""

    def __init__(self, prompts: Iterable[SourcePrompt]) -> None:
        self.versions: dict[str, dict[int, SourcePrompt]] = {}
        """By prompt name and Langfuse version number, lowest first."""
        for prompt in sorted(prompts, key=lambda prompt: (prompt.name, prompt.version)):
            self.versions.setdefault(prompt.name, {})[prompt.version] = prompt
        self._expanded: dict[tuple[str, int, int], str] = {}

    def labelled(self, name: str, label: str) -> SourcePrompt | None:
        """Returns the version with a label. `latest` is the newest version, though an export file may not label it."""
        newest_first = reversed(self.versions.get(name, {}).values())
        return next((prompt for prompt in newest_first if label in (*prompt.labels, "latest")), None)

    def in_order(self) -> list[SourcePrompt]:
        """Returns all versions in import order: included prompts first, and each prompt's versions lowest first."""
        ordered: list[SourcePrompt] = []
        entered: set[str] = set()
        stack = [(name, False) for name in reversed(self.versions)]
        while stack:
            name, is_ready = stack.pop()
            versions = self.versions.get(name, {}).values()
            if is_ready:
                ordered += versions
            elif name not in entered:
                entered.add(name)
                stack += [(name, True), *((tag[1], False) for prompt in versions for tag in _tags_in(prompt))]
        return ordered

    def convert(self, prompt: SourcePrompt) -> Converted:
        """Converts a Langfuse version. Raises Invalid or ValidationError if it cannot be represented."""
        notes: list[str] = []
        parts = _parts(prompt, notes)
        messages = [part for part in parts if "content" in part]
        texts = [self._expand(message["content"]) for message in messages]
        variables = variables_in(texts)
        for message, text in zip(messages, texts, strict=True):
            message["content"] = as_jinja(text, variables)
        notes += (f'the variable "{v.alias}" is named {v.name}, and takes both' for v in variables.values() if v.alias)
        includes = {(found.name, found.version): found for found in map(self._included, _tags_in(prompt))}
        notes += (
            f'the include of {tag[1]} by the label "{tag[3]}" is fixed at its version {self._included(tag).version}'
            for tag in _tags_in(prompt)
            if tag[2] == "label"
        )
        config, access = without_access(prompt.config)
        settings = read_settings(config if isinstance(config, dict) else {})
        notes += (f"config.{key} was left out, as an endpoint or a credential" for key in access)
        notes += (f"kept for Langfuse's clients, but not applied: config.{why}" for why in settings.left_out)
        content = Content.model_validate({"messages": parts, "variables": list(variables.values())} | settings.fields)
        return Converted(content, _about(prompt, config), list(includes.values()), list(dict.fromkeys(notes)))

    def _included(self, tag: re.Match[str]) -> SourcePrompt:
        name, kind, which = tag.groups()
        by_number = self.versions.get(name, {}).get(int(which)) if re.fullmatch(r"[0-9]{1,10}", which) else None
        found = self.labelled(name, which) if kind == "label" else by_number
        if found is None or not isinstance(found.prompt, str):
            raise Invalid(f"it includes {name}, {kind} {which}, and there is no such text prompt to import")
        return found

    def _expand(self, text: str, depth: int = 0) -> str:
        size = len(text)

        def included(tag: re.Match[str]) -> str:
            nonlocal size
            if depth >= MAX_NESTING:
                raise Invalid(f"its includes form a cycle, or are nested more than {MAX_NESTING} deep")
            found = self._included(tag)
            if (key := (found.name, found.version, depth)) not in self._expanded:
                self._expanded[key] = self._expand(str(found.prompt), depth + 1)
            if (size := size + len(self._expanded[key])) > MAX_BYTES:
                raise Invalid(f"it is larger than the limit of {MAX_BYTES / 1e6:g} MB, with all that it includes")
            return self._expanded[key]

        return _INCLUDE.sub(included, text)


def _tags_in(prompt: SourcePrompt) -> list[re.Match[str]]:
    parts = prompt.prompt if isinstance(prompt.prompt, list) else [{"content": prompt.prompt}]
    texts = (part.get("content") for part in parts if isinstance(part, dict))
    return [tag for text in texts if isinstance(text, str) for tag in _INCLUDE.finditer(text)]


def _parts(prompt: SourcePrompt, notes: list[str]) -> list[dict[str, Any]]:
    if prompt.type == "text" and isinstance(prompt.prompt, str):
        return [{"role": "system", "content": prompt.prompt}]
    if prompt.type == "text" or not isinstance(prompt.prompt, list):
        raise Invalid(f"its prompt is not {'text' if prompt.type == 'text' else 'a list of messages'}")
    return [_part(number, part, notes) for number, part in enumerate(prompt.prompt, 1)]


def _part(number: int, part: Any, notes: list[str]) -> dict[str, Any]:
    if isinstance(part, dict) and part.get("type") == "placeholder":
        return {"placeholder": part.get("name")}
    if not isinstance(part, dict) or not all(isinstance(part.get(key), str) for key in ("role", "content")):
        raise Invalid(f"message {number} is not a role with text, nor a placeholder")
    role = _ROLES.get(part["role"].lower(), part["role"].lower())
    if role not in _ROLES.values():
        raise Invalid(f'message {number} has the role "{part["role"]}", and a version has system, user and assistant')
    if role != part["role"]:
        notes.append(f'the role "{part["role"]}" became {role}')
    notes += (f'"{key}" was left out of message {number}' for key in part if key not in ("role", "content", "type"))
    return {"role": role, "content": part["content"]}


def _about(prompt: SourcePrompt, config: JsonValue) -> About:
    at = prompt.created_at
    return About(
        changelog=(prompt.commit_message or "").strip() or f"Version {prompt.version} in Langfuse.",
        tags=prompt.tags,
        written_by=prompt.created_by,
        imported=Imported(
            name=prompt.name,
            version=prompt.version,
            type=prompt.type,
            created_at=at and at.replace(tzinfo=at.tzinfo or UTC),
            config=config,
            labels=tuple(label for label in prompt.labels if label != "latest"),
        ),
    )
