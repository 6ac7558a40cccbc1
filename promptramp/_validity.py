"""Whether a reply is what its version promises."""

import json
from collections.abc import Iterator, Mapping
from functools import cache, lru_cache
from typing import Any

from promptramp._process import late_import
from promptramp._providers import Reply


def is_invalid(content: Mapping[str, Any], reply: Reply) -> bool | None:
    """None where there is nothing to judge: free text, a refusal, a tool call, or a schema that cannot be applied."""
    if content["output_format"] != "json" or reply.refused or reply.tool_calls:
        return None
    try:
        output = json.loads(reply.text, parse_constant=_not_json)
    except (ValueError, RecursionError):
        return True
    if content["output_schema"] is None:
        return False
    try:
        return not _validator(json.dumps(content["output_schema"])).is_valid(output)
    except Exception:
        return None


@cache
def prepare() -> tuple[Any, Any, Any]:
    """These are slow to import, so that is done when a schema arrives, and not in the app's first request."""
    return late_import("jsonschema"), late_import("referencing"), late_import("re2")


def _not_json(word: str) -> None:
    raise ValueError(word)


@lru_cache(maxsize=256)
def _validator(written: str) -> Any:
    """It fetches no remote `$ref`, and matches a `pattern` in linear time."""
    (jsonschema, referencing, re2), schema = prepare(), json.loads(written)
    options = re2.Options()
    options.log_errors = False

    def pattern(_: object, expression: str, value: object, __: object) -> Iterator[Exception]:
        if isinstance(value, str) and not re2.compile(expression, options).search(value):
            yield jsonschema.ValidationError("does not match")

    draft = jsonschema.validators.validator_for(schema, jsonschema.Draft202012Validator)
    # With `$schema` left in, a `$ref` to the root would go back to the stock validator.
    schema.pop("$schema", None)
    return jsonschema.validators.extend(draft, {"pattern": pattern})(schema, registry=referencing.Registry())
