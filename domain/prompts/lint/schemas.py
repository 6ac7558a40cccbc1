"""Lints the output schema and the tools' input schemas."""

from collections.abc import Iterator
from typing import Any

from domain.common.value import did_you_mean
from domain.prompts.content import Content
from domain.prompts.lint.issues import Issue, Place, error, walk, warning
from promptramp._core.json_schema import check_schema, timed
from promptramp._core.render_budget import RenderBudget, TooMuchWork, spend

_HOLD_DATA = {"const", "default", "enum", "examples"}
_HOLD_NAMES = {"properties", "$defs", "definitions"}
_ANNOTATIONS = {"title", "description", "then", "else", "minContains", "maxContains", "$id", "$schema", "$comment"}
_ANNOTATIONS |= _HOLD_DATA | _HOLD_NAMES


def faults(content: Content) -> list[Issue]:
    with RenderBudget(scale=3):
        return list(_faults(content))


def _faults(content: Content) -> Iterator[Issue]:
    if content.output_schema is not None:
        yield from schema_faults(content.output_schema, ("output_schema",))
    for index, tool in content.own_tools().items():
        place = ("tools", index, "input_schema")
        yield from schema_faults(tool.input_schema, place)
        if tool.input_schema.get("type", "object") != "object":
            yield error((*place, "type"), "a tool's input must be of the type object")


def misspelt_keywords(content: Content) -> Iterator[Issue]:
    """Warns about likely typos in keywords. JSON Schema ignores unknown keywords, so `requried` requires nothing."""
    schemas = {("tools", index, "input_schema"): tool.input_schema for index, tool in content.own_tools().items()}
    for at, schema in (schemas | {("output_schema",): content.output_schema or {}}).items():
        known = {*_draft_of(schema).VALIDATORS, *_ANNOTATIONS} if schema else set()
        for place, _ in walk(schema):
            is_keyword = (
                place and isinstance(place[-1], str) and not _HOLD_NAMES & {*place[-2:-1]} and not _is_data(place)
            )
            if is_keyword and place[-1] not in known and (advice := did_you_mean(str(place[-1]), known)):
                yield warning((*at, *place), f'"{place[-1]}" is not a JSON Schema keyword, and does nothing.{advice}')


def schema_faults(schema: dict[str, Any], at: Place) -> list[Issue]:
    draft = _draft_of(schema)
    try:
        with RenderBudget(scale=2):
            return _schema_faults(draft, schema, at)
    except TooMuchWork:
        return [error(at, "the schema takes too much work to check")]


def _schema_faults(draft: Any, schema: dict[str, Any], at: Place) -> list[Issue]:
    from jsonschema.exceptions import best_match

    causes = (best_match([found]) for found in draft(draft.META_SCHEMA).iter_errors(timed(schema)))
    invalid = {(*at, *cause.absolute_path): f"not a valid JSON Schema: {cause.message[:200]}" for cause in causes}
    return [error(place, text) for place, text in invalid.items()] or list(_unusable(schema, at))


def _draft_of(schema: dict[str, Any]) -> Any:
    # jsonschema is slow to import, and most prompts have no schema.
    from jsonschema import Draft202012Validator, validators

    named = schema if isinstance(schema.get("$schema"), str) else {}
    try:
        return validators.validator_for(named, Draft202012Validator)
    except ValueError:  # not a URL
        return Draft202012Validator


def _unusable(schema: dict[str, Any], at: Place) -> Iterator[Issue]:
    try:
        check_schema(schema)
    except ValueError as problem:
        yield error(at, str(problem))
    seen: set[str] = set()
    for place, value in walk(schema):
        is_reference = place[-1:] in (("$ref",), ("$dynamicRef",)) and isinstance(value, str) and not _is_data(place)
        if not is_reference or value in seen:
            continue
        seen.add(value)
        spend()
        if not _is_inside(schema, value):
            yield error((*at, *place), f'"{value}" is not a valid part of this schema, and no other is fetched')


def _is_data(place: Place) -> bool:
    """Returns whether a place is in literal data, such as a `default`. A property named `default` is still a schema."""
    return any(part in _HOLD_DATA and (not n or place[n - 1] not in _HOLD_NAMES) for n, part in enumerate(place))


def _is_inside(schema: dict[str, Any], reference: str) -> bool:
    from referencing import Registry
    from referencing.exceptions import Unresolvable
    from referencing.jsonschema import DRAFT202012

    try:
        target = Registry().resolver_with_root(DRAFT202012.create_resource(schema)).lookup(reference).contents
    except (Unresolvable, ValueError, TypeError, AttributeError):
        return False
    # The meta-schema does not validate every place that a reference can point to, such as `$defs` in draft 7.
    draft = _draft_of(schema)
    return isinstance(target, bool) or (isinstance(target, dict) and draft(draft.META_SCHEMA).is_valid(timed(target)))
