"""OpenAI's Chat Completions API, which Azure and compatible servers serve too."""

import json

from tests.support.model_apis import openai_rules as rules
from tests.support.model_apis.common import pieces, require, require_keys, require_kind, require_tool_names

is_known, thinks, error_body = rules.is_known, rules.thinks, rules.error_body

REQUEST = """model! messages! audio frequency_penalty function_call functions logit_bias logprobs max_completion_tokens
    max_tokens metadata modalities moderation n parallel_tool_calls prediction presence_penalty prompt_cache_key
    prompt_cache_options prompt_cache_retention reasoning_effort response_format safety_identifier seed service_tier
    stop store stream stream_options temperature tool_choice tools top_logprobs top_p user verbosity
    web_search_options"""
TURNS = dict.fromkeys(("system", "developer", "user"), "role! content! name") | {
    "assistant": "role! content name refusal tool_calls audio function_call annotations",
    "tool": "role! content! tool_call_id! name",
}
PARTS = {kind: f"{kind}! prompt_cache_breakpoint" for kind in ("text", "image_url", "input_audio", "file")}
_FORMATS = {"text": "", "json_object": "", "json_schema": "json_schema!"}


def limit_of(request):
    return request.get("max_completion_tokens") or request.get("max_tokens")


def check(request):
    require_keys(request, "", REQUEST)
    if rules.generation(request) >= 5:
        rules.refuse_parameters(request, "max_tokens", advice=" Use 'max_completion_tokens' instead.")
    if thinks(request):
        rules.refuse_parameters(request, "stop")
    has_both = {"max_tokens", "max_completion_tokens"} <= request.keys()
    require(not has_both, "Setting 'max_tokens' and 'max_completion_tokens' together is not supported.", "max_tokens")
    is_streamed = request.get("stream") or not request.get("stream_options")
    require(is_streamed, "'stream_options' is only allowed when 'stream' is enabled.", "stream_options")
    rules.check_sampling(request)
    _check_turns(request["messages"])
    _check_tools(request)
    wanted = request.get("response_format", {"type": "text"})
    if (kind := require_kind(wanted, "response_format", _FORMATS)) == "json_object":
        rules.require_the_word_json(request["messages"], "messages")
    elif kind == "json_schema":
        require_keys(named := wanted["json_schema"], "response_format.json_schema", "name! description schema strict")
        rules.check_schema(named.get("schema", {}), "response_format", named.get("strict"))


def _check_turns(turns):
    require(turns, "Invalid 'messages': empty array.", "messages", "empty_array")
    unanswered = set()
    for n, turn in enumerate(turns):
        where, role = f"messages[{n}]", turn.get("role")
        require(role in TURNS, f"Invalid value: '{role}'.", f"{where}.role", "invalid_value")
        require_keys(turn, where, TURNS[role])
        if role == "tool":
            is_expected = turn["tool_call_id"] in unanswered
            require(is_expected, "A message with role 'tool' must answer a preceding message's 'tool_calls'.", where)
            unanswered.remove(turn["tool_call_id"])
        else:
            _require_answered(unanswered)
        for call in turn.get("tool_calls") or ():
            if require_kind(call, f"{where}.tool_calls", {"function": None, "custom": None}) == "function":
                require(isinstance(call["function"]["arguments"], str), "'arguments' must be a string.", where)
            unanswered.add(call["id"])
        if not isinstance(content := turn.get("content"), str) and not (content is None and unanswered):
            require(isinstance(content, list) and content, f"Invalid '{where}.content': expected text or parts.", where)
            kinds = PARTS if role == "user" else {"text": PARTS["text"], "refusal": "refusal!"}
            for m, part in enumerate(content):
                if require_kind(part, f"{where}.content[{m}]", kinds) == "image_url":
                    require_keys(part["image_url"], f"{where}.content[{m}].image_url", "url! detail")
    _require_answered(unanswered)


def _require_answered(ids):
    require(not ids, f"A message with 'tool_calls' must be followed by a tool message for each of {ids}.", "messages")


def _check_tools(request):
    functions = [
        tool["function"]
        for n, tool in enumerate(request.get("tools", ()))
        if require_kind(tool, f"tools[{n}]", {"function": "function!", "custom": "custom!"}) == "function"
    ]
    for function in functions:
        require_keys(function, "tools.function", "name! description parameters strict")
        rules.check_schema(function.get("parameters", {}), "tools", function.get("strict"))
    require_tool_names(names := [function["name"] for function in functions])
    rules.check_tool_choice(request, names, lambda choice: choice.get("function", {}).get("name"))
    has_tools = request.get("tools") or "parallel_tool_calls" not in request
    require(has_tools, "'parallel_tool_calls' is only allowed when 'tools' are specified.", "parallel_tool_calls")
    require(
        not (functions and thinks(request) and rules.generation(request) >= 5.4),
        f"Function tools with reasoning_effort are not supported for {request['model']} in /v1/chat/completions. "
        "To use function tools, use /v1/responses or set reasoning_effort to 'none'.",
        "reasoning_effort",
    )


def completion(text, finish_reason="stop", **message):
    return {
        "id": "chatcmpl-1",
        "object": "chat.completion",
        "created": 1,
        "model": "gpt-4o-mini",
        "choices": [
            {"index": 0, "finish_reason": finish_reason, "message": {"role": "assistant", "content": text} | message}
        ],
        "usage": {"prompt_tokens": 20, "completion_tokens": 3, "total_tokens": 23},
    }


def reply(request, says):
    calls = [
        {"id": call_id, "type": "function", "function": {"name": name, "arguments": json.dumps(arguments)}}
        for call_id, name, arguments in says.calls("call", len(request["messages"]))
    ]
    ending = {"cut_off": "length", "refused": "content_filter", None: "tool_calls" if calls else "stop"}[says.ending]
    body = completion(says.text or None, ending, tool_calls=calls) if calls else completion(says.text, ending)
    return body | {"model": request["model"], "usage": rules.usage(says, "prompt", "completion")}


def events(request, body):
    if "error" in body:
        yield body
        return
    chunk = {name: body[name] for name in ("id", "created", "model")} | {"object": "chat.completion.chunk"}
    message, ending = body["choices"][0]["message"], body["choices"][0]["finish_reason"]
    deltas = [{"role": "assistant", "content": "", "refusal": message.get("refusal")}]
    deltas += [{"content": text} for text in pieces(message["content"] or "")]
    deltas += [{"tool_calls": [call | {"index": n}]} for n, call in enumerate(message.get("tool_calls", ()))]
    for delta in (*deltas, {}):
        yield chunk | {"choices": [{"index": 0, "delta": delta, "finish_reason": None if delta else ending}]}
    if (request.get("stream_options") or {}).get("include_usage"):
        yield chunk | {"choices": [], "usage": body["usage"]}
    yield "[DONE]"
