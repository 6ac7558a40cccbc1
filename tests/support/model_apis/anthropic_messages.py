"""Anthropic's Messages API, which Bedrock and Vertex serve too."""

import json
import re

from tests.support.model_apis.common import (
    is_object,
    pieces,
    require,
    require_keys,
    require_kind,
    require_tool_names,
    subschemas,
)

MODELS = {
    f"claude-{family}-{version}"
    for family, versions in {
        "haiku": "4-5 5-5",
        "sonnet": "4-5 4-6 5 5-5",
        "opus": "4-5 4-6 4-7 4-8 5 5-5",
        "fable": "5 5-1 5-2",
        "mythos": "5 5-1 5-2",
    }.items()
    for version in versions.split()
}
REQUEST = """model! max_tokens! messages! cache_control container diagnostics inference_geo metadata output_config
    service_tier speed stop_sequences stream system thinking tool_choice tools"""
TOOL = """name! input_schema! allowed_callers cache_control defer_loading description eager_input_streaming
    input_examples strict type"""
BLOCKS = {
    "text": "text! cache_control citations",
    "image": "source! cache_control transformations",
    "document": "source! cache_control citations context title",
    "tool_use": "id! name! input! cache_control caller toolset_name",
    "tool_result": "tool_use_id! content is_error status cache_control toolset_name",
    "thinking": "thinking! signature!",
    "redacted_thinking": "data!",
} | dict.fromkeys(
    [
        "search_result",
        "server_tool_use",
        "web_search_tool_result",
        "web_fetch_tool_result",
        "code_execution_tool_result",
        "bash_code_execution_tool_result",
        "text_editor_code_execution_tool_result",
        "tool_search_tool_result",
        "container_upload",
        "tool_reference",
    ]
)
_SOURCES = {"base64": "media_type! data!", "url": "url!", "file": "file_id!", "text": "media_type! data!"}
_MEDIA = {"image": ("image/jpeg", "image/png", "image/gif", "image/webp"), "document": ("application/pdf",)}
_CHOICES = dict.fromkeys(("auto", "any"), "disable_parallel_tool_use")
_CHOICES |= {"tool": "name! disable_parallel_tool_use", "none": ""}
_THINKING = {"enabled": "budget_tokens! display", "adaptive": None, "disabled": "", "between_tools": None}
_UNSUPPORTED_KEYWORDS = {"minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "multipleOf", "maxItems"}


def family_name(model):
    """Returns the name without the region, date and revision that Bedrock and Vertex add."""
    return re.sub(r"^.*anthropic\.|([-@]\d{8})?(-v\d(:\d)?)?$", "", model)


def is_known(model):
    return re.sub(r"-\d{8}$", "", model) in MODELS


def thinks(request):
    by_default = "adaptive" if _generation(request) >= (5,) else "disabled"
    return request.get("thinking", {}).get("type", by_default) != "disabled"


def limit_of(request):
    return request["max_tokens"]


def _generation(request):
    return tuple(map(int, re.findall(r"\d+", family_name(request["model"])))) or (4, 5)


def check(request):
    require_keys(request, "", REQUEST)
    limit, most = request["max_tokens"], 64_000 if _generation(request) <= (4, 5) else 128_000
    require(type(limit) is int and limit >= 0, "max_tokens: Input should be a valid integer")
    require(limit <= most, f"max_tokens: {limit} > {most}, which is the maximum allowed number of output tokens")
    stops = request.get("stop_sequences", [])
    require(isinstance(stops, list), "stop_sequences: Input should be a valid list")
    require(all(map(str.strip, stops)), "stop_sequences: each stop sequence must contain non-whitespace")
    if not isinstance(system := request.get("system", ""), str):
        for n, block in enumerate(system):
            _check_block(block, f"system.{n}", {"text": BLOCKS["text"]})
    _check_turns(request)
    _check_tools(request)
    _check_thinking(request)
    _check_breakpoints(request)
    require_keys(output := request.get("output_config", {}), "output_config", "effort format task_budget")
    if "format" in output:
        require_kind(output["format"], "output_config.format", {"json_schema": "schema!"})
        _check_strict_schema(output["format"]["schema"], "output_config.format.schema")


def _check_turns(request):
    require(turns := request["messages"], "messages: at least one message is required")
    unanswered, previous_role = set(), None
    for n, turn in enumerate(turns):
        where = f"messages.{n}"
        require_keys(turn, where, "role! content!")
        role, content = turn["role"], turn["content"]
        require(role in ("user", "assistant") or (n and role == "system"), f'{where}: Unexpected role "{role}"')
        require(isinstance(content, str | list), f"{where}.content: Input should be a valid list")
        is_prefill = role == "assistant" and n == len(turns) - 1
        require(is_prefill or (content and str(content).strip()), f"{where}: all messages must have non-empty content")
        if role != previous_role and previous_role != "assistant":
            _require_answered(unanswered, where)
        for m, block in enumerate(content if isinstance(content, list) else [None]):
            kind = _check_block(block, f"{where}.content.{m}", BLOCKS) if block is not None else "text"
            if kind == "tool_use":
                require(role == "assistant", f"{where}: `tool_use` blocks can only be in `assistant` messages")
                require(isinstance(block["input"], dict), f"{where}.content.{m}.input: Input should be an object")
                unanswered.add(block["id"])
            elif kind == "tool_result":
                is_expected = role == "user" and block["tool_use_id"] in unanswered
                require(is_expected, f"{where}: unexpected `tool_use_id` found in `tool_result` blocks")
                unanswered.remove(block["tool_use_id"])
            elif role == "user":
                _require_answered(unanswered, where)
        previous_role = role
    _require_answered(unanswered, "messages")
    if previous_role == "assistant" and isinstance(last := turns[-1]["content"], str):
        require(_generation(request) < (4, 6), "This model does not support assistant message prefill.")
        require(last == last.rstrip(), "messages: final assistant content cannot end with trailing whitespace")


def _require_answered(ids, where):
    require(not ids, f"{where}: `tool_use` ids were found without `tool_result` blocks immediately after: {ids}")


def _check_block(block, where, kinds):
    kind = require_kind(block, where, kinds)
    if kind == "text":
        require(block["text"].strip(), f"{where}: text content blocks must contain non-whitespace text")
    elif kind in _MEDIA and require_kind(block["source"], f"{where}.source", _SOURCES | {"content": None}) == "base64":
        require(block["source"]["media_type"] in _MEDIA[kind], f"{where}.source.media_type: should be {_MEDIA[kind]}")
    elif kind == "tool_result" and not isinstance(content := block.get("content", ""), str):
        require(isinstance(content, list), f"{where}.content: Input should be a valid string or list")
        for n, inner in enumerate(content):
            _check_block(inner, f"{where}.content.{n}", BLOCKS)
    return kind


def _check_tools(request):
    tools = request.get("tools", [])
    for n, tool in enumerate(tools):
        if (kind := tool.get("type") or "custom") != "custom":
            is_built_in = re.search(r"_\d{8}$|^tool_search_tool_", kind) and "input_schema" not in tool
            require(is_built_in, f"tools.{n}: Input tag '{kind}' does not match any of the expected tags")
            continue
        require_keys(tool, f"tools.{n}.custom", TOOL)
        require(tool["input_schema"].get("type") == "object", f"tools.{n}.custom.input_schema.type: Field required")
        if tool.get("strict"):
            _check_strict_schema(tool["input_schema"], f"tools.{n}.custom")
    require_tool_names(names := [tool["name"] for tool in tools if "name" in tool])
    if "tool_choice" in request and require_kind(request["tool_choice"], "tool_choice", _CHOICES) in ("any", "tool"):
        require(tools, "tool_choice may only be specified while providing tools")
        chosen = request["tool_choice"].get("name")
        require(chosen is None or chosen in names, f"Tool '{chosen}' not found in provided tools")
        is_manual = request.get("thinking", {}).get("type") == "enabled"
        require(not is_manual, "Thinking may not be enabled when tool_choice forces tool use.")


def _check_thinking(request):
    if "thinking" not in request:
        return
    kind, generation = require_kind(request["thinking"], "thinking", _THINKING), _generation(request)
    is_supported = {"enabled": generation < (4, 7), "adaptive": generation >= (4, 6)}.get(kind, True)
    require(is_supported, f'"thinking.type.{kind}" is not supported for this model.')
    if kind == "enabled":
        budget = request["thinking"]["budget_tokens"]
        require(budget >= 1024, "thinking.enabled.budget_tokens: Input should be greater than or equal to 1024")
        require(budget < request["max_tokens"], "`max_tokens` must be greater than `thinking.budget_tokens`.")


def _check_breakpoints(request):
    lists = request.get("tools"), request.get("system"), *(turn["content"] for turn in request["messages"])
    blocks = [request, *(block for blocks in lists if isinstance(blocks, list) for block in blocks)]
    marks = [block["cache_control"] for block in blocks if block.get("cache_control") is not None]
    for mark in marks:
        require_kind(mark, "cache_control", {"ephemeral": "ttl"})
    require(len(marks) <= 4, f"A maximum of 4 blocks with cache_control may be provided. Found {len(marks)}.")


def _check_strict_schema(schema, where):
    for part in subschemas(schema):
        is_closed = not is_object(part) or part.get("additionalProperties") is False
        require(is_closed, f"{where}: For 'object' type, 'additionalProperties' must be explicitly set to false")
        require(not (found := part.keys() & _UNSUPPORTED_KEYWORDS), f"{where}: properties {found} are not supported")


def message(text, **fields):
    return {
        "id": "msg_1",
        "type": "message",
        "role": "assistant",
        "model": "claude-haiku-4-5",
        "content": [{"type": "text", "text": text}],
        "stop_reason": "end_turn",
        "usage": {"input_tokens": 20, "output_tokens": 3},
    } | fields


def reply(request, says):
    calls = [
        {"type": "tool_use", "id": call_id, "name": name, "input": arguments}
        for call_id, name, arguments in says.calls("toolu", len(request["messages"]))
    ]
    cached = {"cache_read_input_tokens": says.cache_read_tokens, "cache_creation_input_tokens": says.cache_write_tokens}
    ending = {"cut_off": "max_tokens", "refused": "refusal", None: "tool_use" if calls else "end_turn"}[says.ending]
    return message(
        "",
        model=family_name(request["model"]),
        content=[{"type": "text", "text": says.text}] * bool(says.text) + calls,
        stop_reason=ending,
        usage={"input_tokens": says.input_tokens - sum(cached.values()), "output_tokens": says.output_tokens} | cached,
    )


def events(request, body):
    if "error" in body:
        yield {"type": "error"} | body
        return
    start = {"content": [], "stop_reason": None, "usage": body["usage"] | {"output_tokens": 1}}
    yield {"type": "message_start", "message": body | start}
    for index, block in enumerate(body["content"]):
        empty, deltas = {}, []
        if block["type"] == "text":
            empty, deltas = {"text": ""}, [{"type": "text_delta", "text": text} for text in pieces(block["text"])]
        elif block["type"] == "tool_use":
            empty, deltas = {"input": {}}, [{"type": "input_json_delta", "partial_json": json.dumps(block["input"])}]
        yield {"type": "content_block_start", "index": index, "content_block": block | empty}
        yield from ({"type": "content_block_delta", "index": index, "delta": delta} for delta in deltas)
        yield {"type": "content_block_stop", "index": index}
    if body["stop_reason"]:  # a script leaves it out to end the stream early
        usage = {"output_tokens": body["usage"]["output_tokens"]}
        yield {"type": "message_delta", "delta": {"stop_reason": body["stop_reason"]}, "usage": usage}
        yield {"type": "message_stop"}


def error_body(refusal):
    kind = "not_found_error" if refusal.status == 404 else "invalid_request_error"
    return {"type": "error", "error": {"type": kind, "message": refusal.message}}
