"""Rearranges other layouts of prompt file into a manifest's keys. Each value keeps its source line."""

import re
from typing import Any, NamedTuple

from domain.prompts.lint.templates import SINGLE_BRACES
from formats.parsing.diagnostics import Finding
from formats.parsing.document import Document
from formats.parsing.source_positions import SourcePosition

_NO_DEPLOY = "a file never deploys anything. A release changes what is served"
_FROM_THE_LOG = "the log records when a version is published and approved"
_NOT_APPLIED = {
    "status": _NO_DEPLOY,
    "previous_version": "a version is compared with the nearest lower one that is published",
    "created_at": _FROM_THE_LOG,
    "approved_at": _FROM_THE_LOG,
    "deprecated": "`promptramp deprecate` does that",
    "deprecation_reason": "`promptramp deprecate` takes the reason",
}
_RENAMED = {"id": "name", "change_log": "changelog"}
_SPLIT = {"system_prompt": "system", "user_prompt_template": "user"}
_TYPES = {"str": "string", "int": "integer", "float": "number", "bool": "boolean", "array": "list", "dict": "object"}
_JINJA = re.compile(r"\{\{\s*[^\W\d][\w.]*\s*(\||\}\})|\{%")


class _Item(NamedTuple):
    value: Any
    position: SourcePosition

    def members(self) -> dict[Any, "_Item"]:
        pairs = self.value.items() if isinstance(self.value, dict) else enumerate(self.value)
        return {
            key: _Item(value, self.position.child(key) or SourcePosition(self.position.line)) for key, value in pairs
        }

    def with_members(self, members: dict[Any, "_Item"] | list["_Item"]) -> "_Item":
        """Return a new mapping or list of these members, on this item's line."""
        items = members if isinstance(members, dict) else dict(enumerate(members))
        values = {key: item.value for key, item in items.items()}
        position = SourcePosition(self.position.line, children={key: item.position for key, item in items.items()})
        return _Item(values if isinstance(members, dict) else list(values.values()), position)

    def on_same_line(self, value: Any) -> "_Item":
        return _Item(value, SourcePosition(self.position.line))


def rearranged(document: Document) -> tuple[Document, list[Finding]]:
    """Return the document in a manifest's layout, with findings for keys that conflict or were not applied."""
    whole = _Item(document.data, document.root or SourcePosition(1))
    layout = _Layout(document, {key: item for key, item in whole.members().items() if item.value is not None})
    return Document(document.path, *whole.with_members(layout.as_manifest())), layout.findings


class _Layout:
    def __init__(self, document: Document, keys: dict[str, _Item]) -> None:
        self._path, self._keys = document.path, keys
        self.findings: list[Finding] = []

    def as_manifest(self) -> dict[str, _Item]:
        keys = self._keys
        has_single_braces = bool(keys.keys() & {*_SPLIT, *_RENAMED})
        self._resource()
        for old, new in _RENAMED.items():
            if old in keys and new not in keys:
                keys[new] = keys.pop(old)
        self._model_block("model", "name")
        self._split_messages()
        self._variables()
        for key, why in _NOT_APPLIED.items():
            if (item := keys.pop(key, None)) and item.value:
                self._not_applied(key, item, why)
        if tags := self._take_mapping("tags"):
            self._not_applied(f"the mapping of tags ({', '.join(tags.value)})", tags, _NO_DEPLOY)
        if has_single_braces and "syntax" not in keys and not self._is_jinja():
            keys["syntax"] = _Item("format", SourcePosition(1))
        return keys

    def _take_mapping(self, key: str) -> _Item | None:
        return self._keys.pop(key) if key in self._keys and isinstance(self._keys[key].value, dict) else None

    def _put(self, key: str, item: _Item) -> None:
        if item.value is not None and (first := self._keys.setdefault(key, item)) is not item:
            self.findings.append(
                Finding(self._path, item.position.line, f'"{key}" is also set on line {first.position.line}')
            )

    def _not_applied(self, what: str, item: _Item, why: str) -> None:
        self.findings.append(Finding(self._path, item.position.line, f"{what} was not applied: {why}", "warning"))

    def _resource(self) -> None:
        """Flatten the Kubernetes-style layout, which has `metadata` and `config`."""
        if "name" not in self._keys and (metadata := self._take_mapping("metadata")):
            self._keys.pop("apiVersion", None)
            self._keys.pop("kind", None)
            for key, item in metadata.members().items():
                self._put(key, item)
        self._model_block("config", "model")
        if estimate := self._take_mapping("token_estimate"):
            self._token_budget(estimate.members())

    def _token_budget(self, figures: dict[str, _Item]) -> None:
        """Set the token budget to the smaller of the template's figure and the total, since the text must fit both."""
        budgets = [figures.pop(key) for key in ("template_tokens", "total_reserved") if key in figures]
        if budgets:
            self._put("token_budget", min(budgets, key=lambda item: item.value if type(item.value) is int else 0))
        for key, item in figures.items():
            self._not_applied(key, item, "the token budget covers only the version's own text")

    def _model_block(self, key: str, model_key: str) -> None:
        if block := self._take_mapping(key):
            members = block.members()
            for old, new in ((model_key, "model"), ("provider", "provider"), ("parameters", "parameters")):
                if old in members:
                    self._put(new, members.pop(old))
            if members:
                self._put("parameters", block.with_members(members))

    def _split_messages(self) -> None:
        if texts := {role: self._keys.pop(key) for key, role in _SPLIT.items() if key in self._keys}:
            messages = [
                text.with_members({"role": text.on_same_line(role), "content": text}) for role, text in texts.items()
            ]
            self._put("messages", messages[0].with_members(messages))

    def _variables(self) -> None:
        given = self._keys.get("variables")
        if given is None or not isinstance(given.value, list | dict):
            return
        members = given.members()
        if isinstance(given.value, list):
            found = [_variable(item) for item in members.values()]
        elif members.keys() <= {"required", "optional"} and all(
            isinstance(v, list | None) for v in given.value.values()
        ):
            groups = ((group, item) for group, item in members.items() if item.value)
            found = [
                _variable(v, required=group == "required") for group, item in groups for v in item.members().values()
            ]
        else:  # by name, each with its type or its details
            found = [_variable(item, "type", name=name) for name, item in members.items()]
        self._keys["variables"] = given.with_members(found)

    def _is_jinja(self) -> bool:
        messages = self._keys["messages"].value if "messages" in self._keys else []
        texts = [m.get("content") for m in messages if isinstance(m, dict)] if isinstance(messages, list) else []
        texts += [self._keys["template"].value] if "template" in self._keys else []
        text = "\n".join(map(str, texts))
        return bool(_JINJA.search(text)) and not SINGLE_BRACES.search(text)


def _variable(item: _Item, short_for: str = "name", **implied: Any) -> _Item:
    members = item.members() if isinstance(item.value, dict) else {} if item.value is None else {short_for: item}
    members = {key: item.on_same_line(value) for key, value in implied.items()} | members
    if (kind := members.get("type")) and isinstance(kind.value, str):
        members["type"] = kind._replace(value=_TYPES.get(kind.value, kind.value))
    return item.with_members(members)
