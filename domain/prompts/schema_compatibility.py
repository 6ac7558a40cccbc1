"""Classifies changes to a JSON Schema by whether they can break the app that reads the model's output.

The model produces and the app consumes. So a schema that admits less is safe, and one that admits more, or promises
less, can break the app. Whatever is not known to be safe counts as breaking.
"""

from collections.abc import Iterator
from typing import Any

from domain.common.value import fingerprint
from domain.common.version_numbers import Bump
from promptramp._core.templates import as_text

Found = Iterator[tuple[Bump, str]]

_ANNOTATIONS = {"title", "description", "examples", "default", "$comment", "deprecated"}
_LOWER_BOUNDS = {"minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties"}
_UPPER_BOUNDS = {"maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties"}
_RESTRICTIONS = {"pattern", "format", "const", "multipleOf", "enum", "type"}
_NEGATIONS = {"not", "if", "oneOf", "maxContains"}
_REFERENCES = {"$ref", "$dynamicRef"}


def schema_changes(before: Any, after: Any, strict_fields: bool = False) -> list[tuple[Bump, str]]:
    """Returns each change with the bump that it needs.

    `strict_fields` is for a tool's arguments, since the tool's handler fails on a required argument that it does not
    know.
    """
    try:
        found = list(_SchemaComparison(strict_fields).schemas(before, after, ""))
    except (AttributeError, LookupError, TypeError):  # a keyword that its draft does not know can hold anything
        return [_unclassified("", "something")]
    keys = {*_keys_in(before), *_keys_in(after)}
    if keys & _NEGATIONS and keys & _REFERENCES:
        # Under a negation, tightening a referenced subschema loosens the whole schema.
        return [
            ("major", f"{text}, with an unknown effect") if bump == "minor" else (bump, text) for bump, text in found
        ]
    return found


def _keys_in(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        yield from value
    for member in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from _keys_in(member)


def _same(before: Any, after: Any) -> bool:
    """Compares JSON values, distinguishing true from 1, which Python's `==` does not."""
    return bool(before == after) and fingerprint(before) == fingerprint(after)


def _subject(path: str) -> str:
    return f'"{path}"' if path else "the top level"


def _inside(path: str, name: str) -> str:
    return f"{path}.{name}" if path else name


def _unclassified(path: str, keyword: str) -> tuple[Bump, str]:
    return "major", f"{keyword} changed at {_subject(path)}, which cannot be shown to be safe"


class _SchemaComparison:
    def __init__(self, strict_fields: bool) -> None:
        self._newly_required: Bump = "major" if strict_fields else "minor"

    def schemas(self, before: Any, after: Any, path: str) -> Found:
        before, after = ({} if schema is True else schema for schema in (before, after))
        if _same(before, after):
            return
        if after is False:
            yield "minor", f"{_subject(path)} is no longer allowed"
        elif before is False:
            yield "major", f"{_subject(path)} is now allowed"
        elif not (isinstance(before, dict) and isinstance(after, dict)):
            yield _unclassified(path, "the schema")
        else:
            yield from self._fields(before, after, path)
            for keyword in sorted({*before, *after} - {"properties", "required"}):
                if (keyword in before) != (keyword in after) or not _same(before[keyword], after[keyword]):
                    yield from self._keyword(keyword, before, after, path)

    def _fields(self, before: dict[str, Any], after: dict[str, Any], path: str) -> Found:
        old, new = before.get("properties", {}), after.get("properties", {})
        promised, required = set(before.get("required", ())), set(after.get("required", ()))
        for name in sorted({*old, *new, *promised, *required}):
            field = _inside(path, name)
            if name in old and (name not in new or (new[name] is False and old[name] is not False)):
                yield "major", f'the field "{field}" was removed'
                continue
            if name in new and name not in old:
                kind = "required" if name in required else "optional"
                yield self._newly_required if name in required else "minor", f'the {kind} field "{field}" is new'
                if isinstance(others := before.get("additionalProperties"), dict):
                    yield from self.schemas(others, new[name], field)
            elif name in required - promised:
                yield self._newly_required, f'the field "{field}" is now required'
            if name in promised - required:
                yield "major", f'the field "{field}" is no longer required'
            if name in old:
                yield from self.schemas(old[name], new[name], field)

    def _keyword(self, keyword: str, before: dict[str, Any], after: dict[str, Any], path: str) -> Found:
        old, new = before.get(keyword), after.get(keyword)
        if keyword in _ANNOTATIONS:
            yield "patch", f"the {keyword} of {_subject(path)} changed"
        elif keyword in ("items", "additionalProperties"):
            inner = f"{path}[]" if keyword == "items" else _inside(path, "*")
            yield from self.schemas(before.get(keyword, True), after.get(keyword, True), inner)
        elif keyword in ("$defs", "definitions") and isinstance(old or {}, dict) and isinstance(new or {}, dict):
            # An added or removed definition matters only through a $ref, and the $ref's change is reported itself.
            for name in sorted((old or {}).keys() & (new or {}).keys()):
                yield from self.schemas(before[keyword][name], after[keyword][name], name)
        elif keyword in ("anyOf", "allOf", "prefixItems") and old and new and len(old) == len(new):
            for old_branch, new_branch in zip(old, new, strict=True):
                yield from self.schemas(old_branch, new_branch, path)
        elif keyword in _RESTRICTIONS | _LOWER_BOUNDS | _UPPER_BOUNDS:
            yield from _restriction(keyword, before, after, path)
        else:
            yield _unclassified(path, keyword)


def _restriction(keyword: str, before: dict[str, Any], after: dict[str, Any], path: str) -> Found:
    old, new, subject = before.get(keyword), after.get(keyword), _subject(path)
    if keyword not in after:
        yield "major", f"{subject} lost its {keyword}"
    elif keyword not in before:
        yield "minor", f"{subject} gained the {keyword} {as_text(new)}"
    elif keyword == "enum" and (added := _not_among(before[keyword], after[keyword])):
        yield "major", f"{subject} can now be {as_text(added)}"
    elif keyword == "enum":
        if removed := _not_among(after[keyword], before[keyword]):
            yield "minor", f"{subject} can no longer be {as_text(removed)}"
    elif keyword != "type" or _types(old) != _types(new):
        bump: Bump = "minor" if _is_tighter(keyword, old, new) else "major"
        yield bump, f"the {keyword} of {subject} changed from {as_text(old)} to {as_text(new)}"


def _not_among(known: list[Any], values: list[Any]) -> list[Any]:
    marks = set(map(fingerprint, known))
    return [value for value in values if fingerprint(value) not in marks]


def _types(declared: Any) -> set[str]:
    types = set(map(str, declared if isinstance(declared, list) else [declared]))
    return types | {"integer"} if "number" in types else types


def _is_tighter(keyword: str, old: Any, new: Any) -> bool:
    if keyword == "type":
        return _types(new) < _types(old)
    if isinstance(new, bool):  # draft 4's exclusive bounds
        return new and keyword != "const"
    return (keyword in _LOWER_BOUNDS and new > old) or (keyword in _UPPER_BOUNDS and new < old)
