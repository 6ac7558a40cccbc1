"""Formats a version, or the difference between two versions, for a terminal."""

import json
from collections.abc import Iterator
from textwrap import indent
from typing import Any

from cli.core.output import moment, one_line
from domain.common.value import plural
from domain.prompts.content import About, Content, Message, ServerTool, Variable
from domain.prompts.diff import Diff, PartDiff
from domain.prompts.includes import origin
from promptramp._core.templates import as_text

CONTEXT_LINES = 2

_MARKS = {"same": "{}", "removed": "[-{}-]", "added": "{{+{}+}}"}


def describe(version: Any) -> str:
    content, about = Content(**version["content"]), About(**version["about"])
    facts = [(label, fact) for label, fact in _facts(version, content, about) if fact]
    head = [f"{version['name']} {version['version']}", *(f"  {label:<12} {one_line(f, 400)}" for label, f in facts)]
    return "\n\n".join(["\n".join(head), *(block(label, text) for label, text in _parts(content, about))])


def block(label: str, text: str) -> str:
    return f"{label}:\n{indent(text.rstrip(), '  ')}".rstrip()


def _facts(version: Any, content: Content, about: About) -> Iterator[tuple[str, str | None]]:
    yield "deprecated", version["deprecated"]
    yield "description", about.description
    yield "published", f"{moment(version['published_at'])} by {version['author']}"
    yield from (("hash", version["hash"]), ("commit", about.commit), ("changelog", about.changelog))
    yield from (("written by", about.written_by), ("owner", about.owner), ("tags", ", ".join(about.tags)))
    yield from (("approvers", ", ".join(about.approvers)), ("must pass", ", ".join(about.must_pass)))
    if was := about.imported:
        when = f", of {moment(was.created_at.isoformat())}" if was.created_at else ""
        yield "imported", f"version {was.version} of {was.name} in Langfuse{when}"
    yield "allows", ", ".join(about.allow_in_text)
    yield "model", content.model and f"{content.model} ({content.provider})"
    yield "api", content.api if content.api != "chat" else None
    yield "parameters", ", ".join(f"{name}={as_text(value)}" for name, value in content.parameters.items())
    yield from (("variable", _variable(variable)) for variable in content.variables)
    yield "output", content.output_format + (", strict" if content.output_strict else "")
    yield "suite", version["suite"] and f"{plural(version['suite']['cases'], 'case')}, {version['suite']['hash'][:12]}"
    yield "served in", ", ".join(version["served_in"])
    if release := version["release"]:
        yield "release", f"{release['id']}, {release['state']}"
        yield "gate", release["gate"] and f"{release['gate']['verdict']}: {release['gate']['summary']}"
    for layer in about.layers:
        owner, via = f", owned by {layer.owner}" if layer.owner else "", f", through {layer.via}" if layer.via else ""
        yield "includes", f"{layer.name}@{layer.version}{owner}{via}"
    for use in version["used_by"]:
        which = f"the older {use['includes']}" if use["older"] else use["includes"]
        yield "used by", f"{use['prompt']}@{use['version']}, which includes {which}"


def _variable(variable: Variable) -> str:
    need = "required" if variable.required else "optional"
    need = need if variable.default is None else f"default {json.dumps(variable.default, ensure_ascii=False)}"
    choices = f", one of {as_text(variable.choices)}" if variable.choices else ""
    name = f"{variable.name} (or {variable.alias})" if variable.alias else variable.name
    return f"{name}: {variable.type}, {need}{choices}" + (variable.description and f". {variable.description}")


def _flags(part: object) -> str:
    return "".join(f", {flag}" for flag in ("strict", "cache") if getattr(part, flag, False))


def _parts(content: Content, about: About) -> Iterator[tuple[str, str]]:
    def source(key: str, index: int) -> str:
        layer = origin(about.layers, key, index)
        return f" (from {layer.name}@{layer.version})" if layer else ""

    for index, part in enumerate(content.messages):
        label, text = (part.role, part.content) if isinstance(part, Message) else ("placeholder", part.placeholder)
        yield label + _flags(part) + source("messages", index), text
    for index, example in enumerate(content.examples):
        yield f"example{source('examples', index)}", f"{as_text(example.input)}\n-> {as_text(example.output)}"
    for index, tool in enumerate(content.tools):
        label = f"tool {tool.name}{_flags(tool)}{source('tools', index)}"
        if isinstance(tool, ServerTool):
            yield f"server {label}", as_text(tool.model_dump(exclude={"name", "cache"}))
        else:
            yield label, f"{tool.description}\n{as_text(tool.input_schema)}".lstrip()
    if content.output_schema is not None:
        yield "output schema", json.dumps(content.output_schema, indent=2, ensure_ascii=False)


def describe_diff(before: str, after: str, diff: Diff) -> str:
    if diff.bump is None:
        return f"{before} and {after} have the same content."
    head = [f"From {before} to {after} is a {diff.bump} change.", *(f"  {c.bump}: {c.summary}" for c in diff.changes)]
    changed = (part for part in (*diff.messages, *diff.examples) if part.status != "same")
    return "\n\n".join(["\n".join(head), *(block(part.label, _marked(part)) for part in changed)])


def _marked(part: PartDiff) -> str:
    """Mark changes as `git diff --word-diff` does, and leave out long unchanged stretches."""
    pieces = []
    for index, span in enumerate(part.spans):
        lines = span.text.split("\n")
        lines_before = CONTEXT_LINES + 1 if index else 0
        lines_after = CONTEXT_LINES + 1 if index < len(part.spans) - 1 else 0
        if span.kind == "same" and len(lines) > lines_before + lines_after + 2:
            lines[lines_before : len(lines) - lines_after] = ["..."]
        pieces.append(_MARKS[span.kind].format("\n".join(lines)))
    return "".join(pieces)
