"""Builds validators that stop early, since pydantic's errors for a large invalid input take far more memory than it."""

from functools import cache, partial
from itertools import islice
from typing import Any

from pydantic import BaseModel
from pydantic_core import SchemaValidator, core_schema

MAX_UNKNOWN_KEYS = 20

_COLLECTIONS = ("list", "tuple", "set", "frozenset", "dict")
_NOT_SCHEMAS = ("default", "metadata", "serialization")


@cache
def fail_fast_validator(model: type[BaseModel]) -> SchemaValidator:
    """Returns a validator that accepts what the model accepts, and reports a bounded number of errors.

    Each collection stops at its first invalid item, and each object reports up to `MAX_UNKNOWN_KEYS` unknown keys.
    """
    model.model_rebuild()
    # Otherwise pydantic would reuse each model's own validator, and ignore the changes.
    return SchemaValidator(_failing_fast(model.__pydantic_core_schema__), _use_prebuilt=False)


def _failing_fast(node: Any) -> Any:
    if type(node) in (list, tuple):
        return type(node)(map(_failing_fast, node))
    if not isinstance(node, dict):
        return node
    # A mapping of fields may have one that is named "type", whose value is not a string.
    kind = node["type"] if isinstance(node.get("type"), str) else None
    copy = {key: value if kind and key in _NOT_SCHEMAS else _failing_fast(value) for key, value in node.items()}
    if kind in _COLLECTIONS:
        copy["fail_fast"] = True
    elif kind == "model" and node["cls"].model_config.get("extra") == "forbid":
        # Directly around the fields, so that the model's own validators still see the whole input.
        parent = copy
        while parent["schema"]["type"] != "model-fields":
            parent = parent["schema"]
        most = len(parent["schema"]["fields"]) + MAX_UNKNOWN_KEYS
        fields = node["cls"].model_fields
        known = {*fields, *(field.alias for field in fields.values())}
        parent["schema"] = core_schema.no_info_before_validator_function(partial(_trim, known, most), parent["schema"])
    return copy


def _trim(known: set[str], most: int, data: Any) -> Any:
    """Drops unknown keys beyond the first few, which are enough to refuse the object."""
    if not isinstance(data, dict) or len(data) <= most:
        return data
    unknown = islice((key for key in data if key not in known), MAX_UNKNOWN_KEYS)
    return {key: data[key] for key in (*(known & data.keys()), *unknown)}
