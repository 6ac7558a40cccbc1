"""Validates data against a user's JSON Schema, with bounded work and no fetching.

jsonschema is slow to import, so the functions that need it import it.
"""

import json
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import cache, lru_cache
from itertools import count, islice
from typing import Any

from promptramp._core.jinja_costs import size
from promptramp._core.regex import compiled, matches
from promptramp._core.render_budget import RenderBudget, spend

MAX_REFERENCES = 20_000
"""The most references followed for one output. A few lines of `$ref` and `allOf` can ask for billions."""

_followed: ContextVar[Iterator[int]] = ContextVar("followed")


class _Timed(dict[str, Any]):
    """A part of a schema that checks the time whenever it is read, since jsonschema also works outside keywords."""

    def __contains__(self, key: object) -> bool:
        spend()
        return super().__contains__(key)

    def get(self, key: str, default: Any = None) -> Any:
        spend()
        return super().get(key, default)


def timed(schema: dict[str, Any]) -> dict[str, Any]:
    """Copies a schema for checking against its meta-schema, which then stops when the enclosing budget runs out."""
    distinct = {"required", "type", "disallow", "dependencies", "dependentRequired"}
    if "draft-03" in (draft := str(schema.get("$schema"))) or "draft-04" in draft:
        distinct.add("enum")

    def part(mapping: dict[str, Any]) -> _Timed:
        for value in (mapping[key] for key in distinct & mapping.keys()):
            for listed in value.values() if isinstance(value, dict) else [value]:
                # The meta-schema wants these distinct, and jsonschema compares every pair of what it cannot sort.
                if isinstance(listed, list) and {*map(type, listed)} not in ({str}, {int}):
                    spend(len(listed) * size(listed, 0))
        return _Timed(mapping)

    return dict(json.loads(json.dumps(schema), object_hook=part))


def check_schema(schema: dict[str, Any]) -> None:
    """Raises ValueError if the schema is invalid or unsupported."""
    _pattern_checker()  # imports jsonschema, whose time is not the schema's
    with RenderBudget():
        _validator(json.dumps(schema))


def violation(schema: dict[str, Any], data: Any) -> str | None:
    """Returns how the data violates the schema, or None. Raises ValueError if the schema cannot be applied."""
    from jsonschema.exceptions import UnknownType, best_match
    from referencing.exceptions import Unresolvable

    _followed.set(count())
    try:
        with RenderBudget():
            error = best_match(islice(_validator(json.dumps(schema)).iter_errors(data), 10))
    except Unresolvable as unresolvable:
        raise ValueError(f'it has nothing at "{unresolvable.ref}", and no $ref is fetched') from None
    except UnknownType as unknown:
        raise ValueError(f'"{unknown.type}" is not a type') from None
    except RecursionError:
        raise ValueError("it refers to itself without end, or the output is nested too deep") from None
    except (ArithmeticError, AttributeError, TypeError) as problem:  # a $ref to what is no schema, or a huge number
        raise ValueError(str(problem)) from None
    return None if error is None else f"at {error.json_path}, {error.message[:300]}".encode(errors="replace").decode()


@lru_cache(maxsize=256)
def _validator(written: str) -> Any:
    import jsonschema
    from referencing import Registry

    schema = json.loads(written)
    named = schema if isinstance(schema.get("$schema"), str) else {}
    draft: Any = jsonschema.validators.validator_for(named, jsonschema.Draft202012Validator)
    try:
        draft.check_schema(timed(schema), format_checker=_pattern_checker())
    except jsonschema.SchemaError as error:
        raise ValueError(f"not a valid JSON Schema: at {error.json_path}, {error.cause or error.message}") from None
    if '"patternProperties"' in written and '"unevaluatedProperties"' in written:
        raise ValueError("patternProperties and unevaluatedProperties cannot be used together")
    return _bounded(draft)(json.loads(written, object_hook=_without_draft), registry=Registry())


def _without_draft(mapping: dict[str, Any]) -> dict[str, Any]:
    """Removes `$schema`, which would make jsonschema switch back to its stock, unbounded validator."""
    return _Timed({key: value for key, value in mapping.items() if key != "$schema" or not isinstance(value, str)})


@cache
def _pattern_checker() -> Any:
    from jsonschema import FormatChecker

    checker = FormatChecker(())
    checker.checks("regex", ValueError)(lambda pattern: not isinstance(pattern, str) or bool(compiled(pattern)))
    return checker


@cache
def _bounded(draft: Any) -> Any:
    from jsonschema import ValidationError, validators

    def pattern(validator: Any, expression: str, value: Any, schema: Any) -> Iterator[Exception]:
        if isinstance(value, str) and not matches(expression, value):
            yield ValidationError(f"{value!r} does not match {expression!r}")

    def by_pattern(validator: Any, patterns: Any, value: Any, schema: Any) -> Iterator[Exception]:
        for expression, inner in patterns.items() if isinstance(value, dict) else ():
            for key in (key for key in value if matches(expression, key)):
                yield from validator.descend(value[key], inner, path=key)

    def additional(validator: Any, allowed: Any, value: Any, schema: Any) -> Any:
        keys, patterns = value if isinstance(value, dict) else (), schema.get("patternProperties", ())
        known = {key: True for key in keys if any(matches(expression, key) for expression in patterns)}
        plain = {"properties": known | schema.get("properties", {})}
        return draft.VALIDATORS["additionalProperties"](validator, allowed, value, plain)

    def unique(validator: Any, wanted: Any, value: Any, schema: Any) -> Iterator[Exception]:
        if wanted and isinstance(value, list) and len({*map(_identity, value)}) < len(value):
            yield ValidationError(f"{value!r} has non-unique elements")

    counted = {key: _counted(rule) for key, rule in draft.VALIDATORS.items() if key.startswith("$")}
    own = {"pattern": pattern, "patternProperties": by_pattern, "additionalProperties": additional}
    rules = draft.VALIDATORS | own | counted | {"uniqueItems": unique}
    return validators.extend(draft, {key: _charged(key, rule) for key, rule in rules.items()})  # type: ignore[no-untyped-call]


def _identity(value: Any) -> str:
    """Returns text that is the same for values that JSON Schema calls equal, such as 1 and 1.0."""
    if isinstance(value, dict):
        return f"{{{','.join(f'{key!r}:{_identity(value[key])}' for key in sorted(value))}}}"
    if isinstance(value, list):
        return f"[{','.join(map(_identity, value))}]"
    return repr(int(value) if isinstance(value, float) and value.is_integer() else value)


def _charged(keyword: str, rule: Callable[..., Any]) -> Callable[..., Any]:
    """Charges for a keyword's error messages, each of which quotes the value, and for its quadratic work."""

    def charged(validator: Any, setting: Any, value: Any, schema: Any) -> Iterator[Any]:
        spend()
        if keyword.startswith("unevaluated") and isinstance(value, list | dict):
            spend(len(value) ** 2 // 5)
        if keyword in ("anyOf", "oneOf", "allOf") and isinstance(setting, list) and False in setting:
            spend(setting.count(False) * size(value))
        for error in rule(validator, setting, value, schema) or ():
            spend(0 if error.schema_path else len(error.message))
            yield error

    return charged


def _counted(follow: Callable[..., Any]) -> Callable[..., Any]:
    def counted(*arguments: Any) -> Any:
        if next(_followed.get()) > MAX_REFERENCES:
            raise ValueError(f"it follows more than {MAX_REFERENCES:,} references")
        return follow(*arguments)

    return counted
