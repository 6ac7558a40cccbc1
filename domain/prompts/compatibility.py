"""Lists the changes between two versions, treating a prompt as a public API, and finds the semver bump they need."""

from collections.abc import Iterable, Iterator
from typing import Any, Literal

from domain.common.value import Value, fingerprint, plural
from domain.common.version_numbers import BUMPS, Bump
from domain.prompts.content import Content, Message, Placeholder, ServerTool, Variable
from domain.prompts.schema_compatibility import Found, schema_changes
from promptramp._core.model_traits import CLAUDE_PROVIDERS
from promptramp._core.templates import as_text

Area = Literal["variables", "output", "tools", "model", "parameters", "examples", "messages"]

_WIDENINGS = {("integer", "number"), ("string", "content")}


class Change(Value):
    bump: Bump
    area: Area
    summary: str


def changes_between(before: Content, after: Content) -> list[Change]:
    """Returns the changes, largest bump first. The list is empty only when the hashes are equal."""
    areas: dict[Area, Found] = {
        "variables": _variables(before, after),
        "output": _output(before, after),
        "tools": _tools(before, after),
        "model": _model(before, after),
        "parameters": _parameters(before.parameters, after.parameters),
        "examples": _examples(before, after),
        "messages": _messages(before, after),
    }
    changes = [Change(bump=bump, area=area, summary=text) for area, found in areas.items() for bump, text in found]
    return sorted(changes, key=lambda change: -BUMPS.index(change.bump))


def least_bump(changes: Iterable[Change]) -> Bump | None:
    return max((change.bump for change in changes), key=BUMPS.index, default=None)


def breaks(before: Content, after: Content) -> bool:
    return least_bump(changes_between(before, after)) == "major"


def _differ(before: Any, after: Any) -> bool:
    return fingerprint(before) != fingerprint(after)


def _paired(before: Iterable[Any], after: Iterable[Any]) -> Iterator[tuple[str, Any, Any]]:
    old, new = ({named.name: named for named in some} for some in (before, after))
    return ((name, old.get(name), new.get(name)) for name in sorted(old | new))


def _messages(before: Content, after: Content) -> Found:
    old, new = ([p.but(cache=False) if isinstance(p, Message) else p for p in c.messages] for c in (before, after))
    if old != new:
        yield "patch", "the wording changed"
    had, has = ([n for n, p in enumerate(c.messages, 1) if isinstance(p, Message) and p.cache] for c in (before, after))
    if had != has:
        yield (
            "patch",
            f"the messages that are cache breakpoints changed from {_shown(had or None)} to {_shown(has or None)}",
        )


def _variables(before: Content, after: Content) -> Found:
    for name, old, new in _paired(before.variables, after.variables):
        if new is None:
            yield "major", f'the variable "{name}" was removed'
        elif old is not None:
            yield from _variable(old, new)
        elif new.required:
            yield "major", f'the required variable "{name}" is new'
        else:
            yield "minor", f'the optional variable "{name}" is new'
    had, has = ({part.placeholder for part in c.messages if isinstance(part, Placeholder)} for c in (before, after))
    for name in sorted(had - has):
        yield "major", f'the placeholder "{name}" was removed'
    for name in sorted(has - had):
        yield "minor", f'the placeholder "{name}" is new'


def _variable(old: Variable, new: Variable) -> Found:
    subject = f'the variable "{new.name}"'
    if old.required != new.required:
        yield ("major", f"{subject} is now required") if new.required else ("minor", f"{subject} is now optional")
    if old.type != new.type:
        # An untyped variable refuses content blocks.
        is_wider = (new.type == "any" and old.type != "content") or (old.type, new.type) in _WIDENINGS
        yield "minor" if is_wider else "major", f"{subject} changed its type from {old.type} to {new.type}"
    if _differ(old.choices, new.choices):
        yield _choices(subject, old.choices, new.choices)
    if _differ(old.default, new.default):
        yield "patch", f"{subject} changed its default from {_shown(old.default)} to {_shown(new.default)}"
    if old.alias != new.alias:
        lost = f"{subject} no longer answers to {_shown(old.alias)}"
        yield ("major", lost) if old.alias else ("minor", f"{subject} now also answers to {_shown(new.alias)}")
    if old.description != new.description:
        yield "patch", f"{subject} changed its description"


def _choices(subject: str, old: tuple[Any, ...] | None, new: tuple[Any, ...] | None) -> tuple[Bump, str]:
    if new is None:
        return "minor", f"{subject} is no longer limited to its choices"
    if old is None:
        return "major", f"{subject} is now limited to {_shown(new)}"
    had, has = ({fingerprint(choice): choice for choice in choices} for choices in (old, new))
    if lost := [choice for mark, choice in had.items() if mark not in has]:
        return "major", f"{subject} no longer takes {_shown(lost)}"
    if gained := [choice for mark, choice in has.items() if mark not in had]:
        return "minor", f"{subject} now also takes {_shown(gained)}"
    return "patch", f"{subject} has its choices in another order"


def _strictness(subject: str, was: bool, now: bool) -> Found:
    if was != now:
        # Code that relies on the provider's guarantee breaks without it.
        yield ("minor", f"{subject} is now strict") if now else ("major", f"{subject} is no longer strict")


def _output(before: Content, after: Content) -> Found:
    if before.output_strict and not after.output_strict and after.provider in CLAUDE_PROVIDERS:
        yield "patch", "output_strict is no longer set, and Claude always enforces the schema"
    else:
        yield from _strictness("the output schema", before.output_strict, after.output_strict)
    if before.output_format != after.output_format:
        yield "major", f"the output format changed from {before.output_format} to {after.output_format}"
    elif before.output_schema is None and after.output_schema is not None:
        yield "minor", "the output now has a schema"
    elif before.output_schema is not None and after.output_schema is None:
        yield "major", "the output schema was removed"
    else:
        yield from _schema("the output schema", before.output_schema, after.output_schema)


def _schema(subject: str, before: Any, after: Any, strict_fields: bool = False) -> Found:
    if _differ(before, after):
        found = schema_changes(before, after, strict_fields) or [("patch", "it is written another way")]
        yield from ((bump, f"in {subject}, {text}") for bump, text in found)


def _tools(before: Content, after: Content) -> Found:
    for name, old, new in _paired(before.tools, after.tools):
        if old is None or new is None:
            yield ("minor", f'the tool "{name}" is new') if new else ("major", f'the tool "{name}" was removed')
            continue
        if old.cache != new.cache:
            yield "patch", f'the tool "{name}" is {"now" if new.cache else "no longer"} a cache breakpoint'
        if type(old) is not type(new):
            yield "major", f'the tool "{name}" is now run by the {"provider" if isinstance(new, ServerTool) else "app"}'
            continue
        if isinstance(new, ServerTool):
            was, now = (tool.model_dump(mode="json", exclude={"cache"}) for tool in (old, new))
            yield from ((bump, f'in the tool "{name}", {text}') for bump, text in _parameters(was, now))
            continue
        yield from _strictness(f'the tool "{name}"', old.strict, new.strict)
        yield from _schema(f'the tool "{name}"', old.input_schema, new.input_schema, strict_fields=True)
        if old.description != new.description:
            yield "patch", f'the tool "{name}" changed its description'
    had, has = ([tool.name for tool in content.tools] for content in (before, after))
    if had != has and sorted(had) == sorted(has):
        yield "patch", "the tools are in another order"


def _model(before: Content, after: Content) -> Found:
    for name, old, new in (("model", before.model, after.model), ("provider", before.provider, after.provider)):
        if old != new:
            yield "minor", f"the {name} changed from {old or 'none'} to {new or 'none'}"
    if before.api != after.api:
        yield "minor", f"the API changed from {before.api} to {after.api}"


def _parameters(before: dict[str, Any], after: dict[str, Any]) -> Found:
    for name in sorted(before | after):
        if name not in before:
            yield "patch", f"{name} is now set, to {_shown(after[name])}"
        elif name not in after:
            yield "patch", f"{name} is no longer set"
        elif _differ(before[name], after[name]):
            yield "patch", f"{name} changed from {_shown(before[name])} to {_shown(after[name])}"


def _examples(before: Content, after: Content) -> Found:
    if (added := len(after.examples) - len(before.examples)) > 0:
        yield "minor", f"{plural(added, 'example')} added"
    elif added < 0:
        yield "patch", f"{plural(-added, 'example')} removed"
    elif _differ(*([example.model_dump() for example in content.examples] for content in (before, after))):
        yield "patch", "the examples changed"


def _shown(value: object) -> str:
    text = "none" if value is None else f'"{value}"' if isinstance(value, str) else as_text(value)
    return text if len(text) <= 80 else f"{text[:77]}..."
