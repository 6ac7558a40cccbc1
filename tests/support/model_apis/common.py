"""The scripted reply, the refusal, and the checks that the model APIs share."""

import re
from typing import NamedTuple


class Says(NamedTuple):
    """A reply to script, which the server words for the API that was asked."""

    text: str = ""
    tools: dict | None = None
    """The tools to call, as `{name: arguments}`."""
    ending: str | None = None
    """`cut_off` or `refused`."""
    input_tokens: int = 20
    """Includes the tokens read from and written to the cache."""
    output_tokens: int = 3
    cache_read_tokens: int = 0
    cache_write_tokens: int = 0

    def calls(self, prefix, turn):
        return [(f"{prefix}_{turn}_{n}", *call) for n, call in enumerate((self.tools or {}).items())]


class Refusal(Exception):
    def __init__(self, message, param=None, code=None, status=400):
        super().__init__(message)
        self.message, self.param, self.code, self.status = message, param, code, status


def require(holds, message, param=None, code=None, status=400):
    if not holds:
        raise Refusal(message, param, code, status)


def require_keys(value, where, keys):
    """`keys` lists what the object may hold, with `!` after each key that it must hold."""
    require(isinstance(value, dict), f"{where}: Input should be an object", where, "invalid_type")
    names = {key.rstrip("!"): key.endswith("!") for key in keys.split()}
    for name in value:
        path = f"{where}.{name}".lstrip(".")
        require(name in names, f"{path}: Extra inputs are not permitted", path, "unknown_parameter")
    for name in (name for name, is_required in names.items() if is_required):
        path = f"{where}.{name}".lstrip(".")
        require(value.get(name) is not None, f"{path}: Field required", path, "missing_required_parameter")


def require_kind(value, where, kinds):
    """`kinds` gives the keys for each `type`, or None for a type whose keys are not checked."""
    kind = value.get("type") if isinstance(value, dict) else None
    require(kind in kinds, f"{where}: Input tag '{kind}' is not one of: {', '.join(kinds)}", where, "invalid_value")
    if kinds[kind] is not None:
        require_keys(value, where, f"type! {kinds[kind]}")
    return kind


def require_tool_names(names):
    for name in names:
        require(re.fullmatch(r"[\w-]{1,128}", name, re.ASCII), f"tools: '{name}' does not match the pattern", "tools")
    require(len(set(names)) == len(names), "tools: Tool names must be unique.", "tools")


def subschemas(schema):
    if not isinstance(schema, dict):
        return
    yield schema
    named = (part for key in ("properties", "$defs", "definitions") for part in schema.get(key, {}).values())
    listed = (part for key in ("anyOf", "allOf", "oneOf", "prefixItems") for part in schema.get(key, ()))
    for part in (*named, *listed, schema.get("items")):
        yield from subschemas(part)


def is_object(schema):
    kind = schema.get("type")
    return "object" in (kind if isinstance(kind, list) else [kind])


def pieces(text):
    """Splits text as a stream would."""
    return re.findall(r"\s*\S+|\s+", text)
