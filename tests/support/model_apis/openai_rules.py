"""The models and rules that OpenAI's two APIs share."""

import json
import re

from tests.support.model_apis.common import is_object, require, subschemas

MODELS = {
    f"gpt-{name}"
    for name in [
        "4o",
        "4o-mini",
        "4.1",
        "4.1-mini",
        "5.1",
        "5.2",
        "5.2-pro",
        "5.4",
        "5.4-mini",
        "5.4-nano",
        "5.5",
        "5.6-sol",
        "5.6-terra",
        "5.6-luna",
        "6-sol",
        "6-luna",
        "6-astra",
        "6.1-sol",
        "6.1-terra",
        "6.2-sol",
        "6.2-astra",
        "6.3-astra",
    ]
}
"""Those that had not been shut down at the end of 2026. The list is fixed, so that no test depends on the date."""


def is_known(model):
    """A name of neither OpenAI's nor Anthropic's stands for an Azure deployment, or a compatible server's model."""
    is_reserved = re.match(r"gpt-(?!oss)|o\d|claude-|(\w+\.)?anthropic\.", model)
    return not is_reserved or re.sub(r"-\d{4}-\d\d-\d\d$", "", model) in MODELS


def generation(request):
    found = re.match(r"gpt-(\d+(\.\d+)?)", request["model"])
    return float(found[1]) if found else 0


def thinks(request):
    effort = request.get("reasoning_effort") or (request.get("reasoning") or {}).get("effort")
    return generation(request) >= 5 and (effort or ("medium" if generation(request) >= 5.5 else "none")) != "none"


def refuse_parameters(request, *names, advice=""):
    for name in names:
        message = f"Unsupported parameter: '{name}' is not supported with this model.{advice}"
        require(request.get(name) is None, message, name, "unsupported_parameter")


def check_sampling(request):
    if 0 < generation(request) < 5:
        refuse_parameters(request, "reasoning_effort", "reasoning")
    if thinks(request):
        changed = [name for name in ("temperature", "top_p") if request.get(name) != 1]
        changed += [name for name in ("presence_penalty", "frequency_penalty") if request.get(name)]
        refuse_parameters(request, *changed, "logit_bias")
    require(0 <= (request.get("temperature") or 0) <= 2, "Invalid 'temperature': expected 0 to 2.", "temperature")


def check_schema(schema, where, is_strict):
    invalid = f"Invalid schema for {where}:"
    if is_strict or (where == "tools" and schema):
        require(schema.get("type") == "object", f"{invalid} schema must be of 'type: \"object\"'.", where)
    for part in filter(is_object, subschemas(schema) if is_strict else ()):
        require(part.get("additionalProperties") is False, f"{invalid} 'additionalProperties' must be false.", where)
        missing = part.get("properties", {}).keys() - {*part.get("required", ())}
        require(not missing, f"{invalid} 'required' must include every key in properties. Missing {missing}.", where)


def require_the_word_json(turns, where):
    message = f"'{where}' must contain the word 'json' in some form, to use a format of type 'json_object'."
    require("json" in json.dumps(turns).lower(), message, where)


def check_tool_choice(request, names, name_in):
    if (choice := request.get("tool_choice")) is None:
        return
    require(request.get("tools"), "'tool_choice' is only allowed when 'tools' are specified.", "tool_choice")
    if isinstance(choice, str):
        require(choice in ("none", "auto", "required"), f"Invalid value: '{choice}'.", "tool_choice", "invalid_value")
    elif choice.get("type") == "function":
        require(name_in(choice) in names, f"Tool choice '{name_in(choice)}' not found in 'tools'.", "tool_choice")
    else:
        kinds = {"allowed_tools", *(tool["type"] for tool in request["tools"])}
        require(choice.get("type") in kinds, f"Invalid value: '{choice.get('type')}'.", "tool_choice", "invalid_value")


def usage(says, asked, answered):
    cached = {"cached_tokens": says.cache_read_tokens, "cache_write_tokens": says.cache_write_tokens}
    return {
        f"{asked}_tokens": says.input_tokens,
        f"{answered}_tokens": says.output_tokens,
        "total_tokens": says.input_tokens + says.output_tokens,
        f"{asked}_tokens_details": cached,
        f"{answered}_tokens_details": {"reasoning_tokens": 0},
    }


def error_body(refusal):
    error = {"message": refusal.message, "type": "invalid_request_error", "param": refusal.param, "code": refusal.code}
    return {"error": error}
