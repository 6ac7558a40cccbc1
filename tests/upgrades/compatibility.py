"""Whether what a released version stored or promised still holds."""

from typing import NamedTuple


def lost(old, new, where="$"):
    """The places where `new` lacks or changes something of `old`. It may have more fields."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [place for key in old for place in lost(old[key], new.get(key, ...), f"{where}.{key}")]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [place for index, one in enumerate(old) for place in lost(one, new[index], f"{where}[{index}]")]
    return [] if old == new else [where]


class Field(NamedTuple):
    parent: str | None
    required: bool
    types: frozenset[str]
    """Empty for any."""
    choices: frozenset[str]
    """Empty for any."""


def breaks(old, new):
    """List the changes that would break a client written against the old OpenAPI document."""
    for path, operations in old["paths"].items():
        for method, before in operations.items():
            route = f"{method.upper()} {path}"
            if (after := new["paths"].get(path, {}).get(method)) is None:
                yield f"{route} is gone"
                continue
            found = [
                *_in_requests(_request(old, before), _request(new, after)),
                *_in_answers(_answers(old, before), _answers(new, after)),
            ]
            yield from (f"{route}: {what}" for what in found)


def _in_requests(before, after):
    yield from _gone(before, after)
    for place, field in after.items():
        was = before.get(place)
        if field.required and not (was and was.required) and field.parent in (None, *before):
            yield f"{place} is now required"
        if was and not (_within(was.types, field.types) and _within(was.choices, field.choices)):
            yield f"{place} takes less than it did"


def _in_answers(before, after):
    """A new choice, such as a state, is no break: clients are told to expect those."""
    yield from _gone(before, after)
    for place in before.keys() & after.keys():
        if before[place].required and not after[place].required:
            yield f"{place} may now be left out"
        if not _within(after[place].types, before[place].types):
            yield f"{place} has a new type"


def _gone(before, after):
    return (f"{place} is gone" for place, was in before.items() if place not in after and was.parent in (None, *after))


def _within(some, others):
    return not others or (some and some <= others | ({"integer"} if "number" in others else set()))


def _request(document, operation):
    fields = {}
    for one in operation.get("parameters", []):
        fields |= _fields(document, [one["schema"]], f"{one['in']}.{one['name']}", None, one.get("required", False))
    if body := operation.get("requestBody"):
        fields |= _fields(document, _schemas(body), "body", None, body.get("required", False))
    return fields


def _answers(document, operation):
    fields = {}
    for status, answer in operation["responses"].items():
        fields |= _fields(document, _schemas(answer), status, None, True)
    return fields


def _schemas(message):
    return [media.get("schema", {}) for media in message.get("content", {}).values()]


def _fields(document, schemas, place, parent, required, inside=frozenset()):
    """Every place in a value, by its path. Names of models do not count, so they can change."""
    forms, inside = _forms(document, schemas, inside)
    choices = [form.get("enum", [form["const"]] if "const" in form else []) for form in forms if form != _NULL]
    types = [[form["type"]] if "type" in form else [] for form in forms]
    fields = {place: Field(parent, required, _union(types), _union(choices))}
    objects = [form for form in forms if "properties" in form]
    for name in dict.fromkeys(name for form in objects for name in form["properties"]):
        inner = [form["properties"][name] for form in objects if name in form["properties"]]
        in_each = all(name in form.get("required", ()) for form in objects)
        fields |= _fields(document, inner, f"{place}.{name}", place, in_each, inside)
    for keyword, suffix in (("items", "[]"), ("additionalProperties", ".*")):
        if inner := [form[keyword] for form in forms if isinstance(form.get(keyword), dict)]:
            fields |= _fields(document, inner, place + suffix, place, False, inside)
    return fields


_NULL = {"type": "null"}


def _union(lists):
    return frozenset(str(one) for some in lists for one in some) if all(lists) else frozenset()


def _forms(document, schemas, inside):
    """With references followed and unions spread. A model that holds itself is entered once."""
    forms, waiting, entered = [], list(schemas), set()
    while waiting:
        schema = waiting.pop()
        if name := schema.get("$ref", "").rpartition("/")[2]:
            waiting += [] if name in inside | entered else [document["components"]["schemas"][name]]
            entered.add(name)
        elif union := schema.get("anyOf") or schema.get("oneOf"):
            waiting += union
        else:
            forms.append(schema)
    return forms, inside | entered
