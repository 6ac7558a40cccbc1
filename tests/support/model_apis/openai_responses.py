"""OpenAI's Responses API."""

import json

from tests.support.model_apis import openai_rules as rules
from tests.support.model_apis.common import pieces, require, require_keys, require_kind, require_tool_names

is_known, thinks, error_body = rules.is_known, rules.thinks, rules.error_body

REQUEST = """model! input! access_programs background background_options context_management conversation image include
    instructions max_output_tokens max_tool_calls metadata moderation parallel_tool_calls previous_response_id prompt
    prompt_cache_key prompt_cache_options prompt_cache_retention reasoning safety_identifier service_tier
    storage_routing store stream stream_options temperature text tool_choice tools top_logprobs top_p truncation user"""
PARTS = {
    "input_text": "text! prompt_cache_breakpoint",
    "input_image": "detail file_id image_url prompt_cache_breakpoint",
    "input_file": "detail file_data file_id file_url filename prompt_cache_breakpoint",
}
_ASSISTANT_PARTS = {"output_text": "text! annotations logprobs", "refusal": "refusal!"}
_FORMATS = {"text": "", "json_object": "", "json_schema": "name! schema! description strict"}
_BUILT_IN_TOOLS = """web_search web_search_preview file_search code_interpreter image_generation computer
    computer_use_preview shell local_shell apply_patch mcp custom tool_search namespace"""


def limit_of(request):
    return request.get("max_output_tokens")


def check(request):
    require_keys(request, "", REQUEST)
    require((limit_of(request) or 16) >= 16, "Invalid 'max_output_tokens': expected 16 or more.", "max_output_tokens")
    rules.check_sampling(request)
    if not isinstance(request["input"], str):
        _check_items(request)
    kinds = dict.fromkeys(("function", *_BUILT_IN_TOOLS.split()))
    functions = [tool for tool in request.get("tools", ()) if require_kind(tool, "tools", kinds) == "function"]
    for function in functions:
        require("name" in function, "Missing required parameter: 'tools.name'.", "tools")
        rules.check_schema(function.get("parameters") or {}, "tools", function.get("strict"))
    require_tool_names(names := [function["name"] for function in functions])
    rules.check_tool_choice(request, names, lambda choice: choice.get("name"))
    require_keys(text := request.get("text", {}), "text", "format verbosity")
    if (kind := require_kind(wanted := text.get("format", {"type": "text"}), "text.format", _FORMATS)) == "json_object":
        rules.require_the_word_json(request["input"], "input")
    elif kind == "json_schema":
        rules.check_schema(wanted["schema"], "text.format", wanted.get("strict"))


def _check_items(request):
    require(request["input"], "Invalid 'input': empty array.", "input", "empty_array")
    unanswered = set()
    for n, item in enumerate(request["input"]):
        where, kind = f"input[{n}]", item.get("type", "message")
        if kind == "message":
            _check_message(item, where)
        elif kind == "function_call":
            require(isinstance(item["arguments"], str), "'arguments' must be a string.", where)
            unanswered.add(item["call_id"])
        elif kind == "function_call_output":
            is_expected = item["call_id"] in unanswered or request.get("previous_response_id")
            require(is_expected, f"No tool call found for function call output with call_id {item['call_id']}.", where)
            require(isinstance(item["output"], str | list), "'output' must be a string or an array.", where)
            unanswered.discard(item["call_id"])
        elif kind == "reasoning":
            is_found = item.get("encrypted_content") or request.get("store") is not False
            require(is_found, "Item not found. Items are not persisted when `store` is set to false.", status=404)
        else:
            require(kind.endswith(("_call", "_output")), f"Invalid value: '{kind}'.", where, "invalid_value")
    require(not unanswered, f"No tool output found for function call {unanswered}.", "input")


def _check_message(item, where):
    require_keys(item, where, "role! content! type id status phase")
    role = item["role"]
    require(role in ("user", "assistant", "system", "developer"), f"Invalid value: '{role}'.", where, "invalid_value")
    for m, part in enumerate(() if isinstance(item["content"], str) else item["content"]):
        require_kind(part, f"{where}.content[{m}]", _ASSISTANT_PARTS if role == "assistant" else PARTS)
        require(isinstance(part.get("image_url", ""), str), "'image_url' must be a string.", where, "invalid_type")


def reply(request, says):
    turn, output = len(request["input"]), []
    if thinks(request):
        output.append({"type": "reasoning", "id": f"rs_{turn}", "summary": [], "encrypted_content": "sealed"})
    if says.text:
        part = {"type": "output_text", "text": says.text, "annotations": []}
        output.append({"type": "message", "id": "msg_1", "role": "assistant", "status": "completed", "content": [part]})
    output += [
        {"type": "function_call", "id": f"fc_{call}", "call_id": call, "name": name, "arguments": json.dumps(arguments)}
        for call, name, arguments in says.calls("call", turn)
    ]
    reason = {"cut_off": "max_output_tokens", "refused": "content_filter", None: None}[says.ending]
    return {
        "id": "resp_1",
        "object": "response",
        "created_at": 1,
        "model": request["model"],
        "status": "incomplete" if reason else "completed",
        "incomplete_details": reason and {"reason": reason},
        "error": None,
        "output": output,
        "parallel_tool_calls": True,
        "tool_choice": "auto",
        "tools": [],
        "usage": rules.usage(says, "input", "output"),
    }


def events(request, body):
    return (event | {"sequence_number": n} for n, event in enumerate(_unnumbered_events(body)))


def _unnumbered_events(body):
    if "output" not in body:
        yield body["error"] | {"type": "error"}
        return
    yield {"type": "response.created", "response": body | {"status": "in_progress", "output": [], "usage": None}}
    for index, item in enumerate(body["output"]):
        empty = {"content": []} if item["type"] == "message" else {}
        yield {"type": "response.output_item.added", "output_index": index, "item": item | empty}
        for number, part in enumerate(item["content"] if empty else ()):
            place = {"item_id": item["id"], "output_index": index, "content_index": number}
            yield {"type": "response.content_part.added", "part": part | {"text": ""}} | place
            for text in pieces(part.get("text", "")):
                yield {"type": "response.output_text.delta", "delta": text, "logprobs": []} | place
            yield {"type": "response.content_part.done", "part": part} | place
        yield {"type": "response.output_item.done", "output_index": index, "item": item}
    yield {"type": f"response.{body['status']}", "response": body}
