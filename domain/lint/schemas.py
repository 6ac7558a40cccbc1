"""The output schema, and the schemas of tools."""

from collections.abc import Iterator
from typing import Any

import re2

from domain.base import dotted
from domain.content import Content
from domain.lint.issues import Issue, Place, error, walk

_HOLD_DATA = {"const", "default", "enum", "examples"}
_HOLD_NAMES = {"properties", "$defs", "definitions"}


def faults(content: Content) -> Iterator[Issue]:
    if content.output_schema is not None:
        yield from schema_faults(content.output_schema, ("output_schema",))
    for index, tool in enumerate(content.tools):
        place = ("tools", index, "input_schema")
        yield from schema_faults(tool.input_schema, place)
        if tool.input_schema.get("type", "object") != "object":
            yield error((*place, "type"), "a tool's input must be of the type object")


def schema_faults(schema: dict[str, Any], at: Place) -> list[Issue]:
    from jsonschema.exceptions import best_match

    draft = _draft_of(schema)
    causes = (best_match([found]) for found in draft(draft.META_SCHEMA).iter_errors(schema))
    invalid = {(*at, *cause.absolute_path): f"not a valid JSON Schema: {cause.message[:200]}" for cause in causes}
    return [error(place, text) for place, text in invalid.items()] or list(_unusable(schema, at))


def misfit(schema: dict[str, Any], value: object) -> str | None:
    """Why a value does not fit a schema that has no faults."""
    from jsonschema import ValidationError, validators
    from jsonschema.exceptions import best_match
    from referencing import Registry
    from referencing.exceptions import Unresolvable

    def pattern(_: object, expression: str, text: object, __: object) -> Iterator[ValidationError]:
        if isinstance(text, str) and not _compiled(expression).search(text):
            yield ValidationError(f"{text!r} does not match {expression!r}")

    linear = validators.extend(_draft_of(schema), {"pattern": pattern})  # type: ignore[no-untyped-call]
    # With `$schema` left in, a `$ref` to the top would go back to the stock validator.
    validator = linear({key: rule for key, rule in schema.items() if key != "$schema"}, registry=Registry())
    try:
        found = best_match(validator.iter_errors(value))
    except (RecursionError, Unresolvable):
        return "the schema has a $ref that leads nowhere, or round in a circle"
    if found is None:
        return None
    return (f"at {dotted(found.absolute_path)}, " if found.absolute_path else "") + str(found.message)[:200]


def _draft_of(schema: dict[str, Any]) -> Any:
    # jsonschema is slow to import, and most prompts have no schema.
    from jsonschema import Draft202012Validator, validators

    named = schema if isinstance(schema.get("$schema"), str) else {}
    try:
        return validators.validator_for(named, Draft202012Validator)
    except ValueError:  # not a URL
        return Draft202012Validator


def _compiled(expression: str) -> Any:
    options = re2.Options()
    options.log_errors = False
    return re2.compile(expression, options)


def _unusable(schema: dict[str, Any], at: Place) -> Iterator[Issue]:
    for place, value in walk(schema):
        if not place or _is_data(place):
            continue
        if place[-1] in ("$ref", "$dynamicRef") and isinstance(value, str) and not _is_inside(schema, value):
            yield error((*at, *place), f'"{value}" is not a part of this schema, and no other is fetched')
        pattern = place[-1] if place[-2:-1] == ("patternProperties",) else value if place[-1] == "pattern" else None
        try:
            _compiled(pattern if isinstance(pattern, str) else "")
        except re2.error:
            yield error((*at, *place), "not a valid RE2 pattern. RE2 has no look-around or back-references")


def _is_data(place: Place) -> bool:
    """A field may be named `default`, and then it holds a schema after all."""
    return any(part in _HOLD_DATA and (not n or place[n - 1] not in _HOLD_NAMES) for n, part in enumerate(place))


def _is_inside(schema: dict[str, Any], reference: str) -> bool:
    from referencing import Registry
    from referencing.exceptions import Unresolvable
    from referencing.jsonschema import DRAFT202012

    try:
        target = Registry().resolver_with_root(DRAFT202012.create_resource(schema)).lookup(reference).contents
    except (Unresolvable, ValueError, TypeError, AttributeError):
        return False
    return isinstance(target, dict | bool)
