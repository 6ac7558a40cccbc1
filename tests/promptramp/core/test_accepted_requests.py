"""Sends what the builders make through the real SDKs, to a model that refuses what the providers refuse."""

from contextlib import suppress

import anthropic
import openai
import pytest

from domain.prompts.content import About
from domain.prompts.lint import lint
from promptramp._core.model_traits import api_of
from promptramp._core.rendering import Renderer
from promptramp._core.replies import read_reply
from promptramp._core.requests import anthropic_request, openai_request, responses_request
from promptramp._core.tool_requests import tool_result_turns
from tests.support.model_server import Says
from tests.support.story import content

CLAUDE, CHAT = {"model": "claude-haiku-4-5"}, {"model": "gpt-4o"}
RESPONSES = {"model": "gpt-6-luna", "api": "responses"}
TARGETS = [CLAUDE, {"model": "claude-opus-5"}, CHAT, CHAT | {"api": "responses"}, RESPONSES]
TARGETS += [{"model": "gpt-6-luna", "parameters": {"reasoning_effort": "none"}}]

PNG, PDF = "data:image/png;base64,AAAA", "data:application/pdf;base64,AAAA"
BLOCKS = [
    "plain text",
    {"type": "text", "text": "a", "cache_control": {"type": "ephemeral"}},
    {"type": "input_text", "text": "a", "prompt_cache_breakpoint": {"mode": "explicit"}},
    {"type": "output_text", "text": "a", "annotations": []},
    {"type": "image", "source": {"type": "base64", "media_type": "image/png", "data": "AAAA"}},
    {"type": "image", "source": {"type": "url", "url": "https://example.com/a.png"}},
    {"type": "image_url", "image_url": {"url": PNG, "detail": "low"}},
    {"type": "image_url", "image_url": PNG},
    {"type": "input_image", "image_url": PNG},
    {"type": "document", "source": {"type": "base64", "media_type": "application/pdf", "data": "AAAA"}},
    {"type": "document", "source": {"type": "text", "media_type": "text/plain", "data": "a"}, "title": "A"},
    {"type": "file", "file": {"file_data": PDF, "filename": "a.pdf"}},
    {"type": "input_file", "file_data": PDF, "filename": "a.pdf"},
]
ORDER = {"type": "object", "properties": {"n": {"type": "integer", "minimum": 1}}, "required": ["n"]}
SCHEMA = {"type": "object", "properties": {"orders": {"type": "array", "items": ORDER}}, "required": ["orders"]}
TOOL = {"name": "find", "input_schema": SCHEMA}
CHOICES = ["auto", "none", "required", "any", {"type": "any", "disable_parallel_tool_use": True}]
CHOICES += [{"type": "tool", "name": "find"}, {"type": "function", "function": {"name": "find"}}]


def turn(role, text="Answer in JSON.", **keys):
    return {"role": role, "content": text} | keys


VERSIONS = [
    {"messages": [turn("system", cache=True)]},
    {"messages": [*(turn(role, cache=True) for role in ("system", "user", "assistant")), turn("user", cache=True)]},
    {"messages": [turn("system", "{% if false %}Never.{% endif %}"), turn("system", cache=True), turn("user")]},
    {"messages": [turn("system", cache=True), turn("user")], "examples": [{"input": "a", "output": "b"}]},
    {"tools": [TOOL | {"strict": True, "cache": True}, {"name": "bare", "strict": True}]},
    {"output_schema": SCHEMA},
    {"output_schema": SCHEMA, "output_strict": True},
    {"messages": [turn("user")], "output_format": "json"},
    {"parameters": {"max_tokens": 64, "stop": "END"}},
    *({"tools": [TOOL], "parameters": {"tool_choice": choice}} for choice in CHOICES),
]
everywhere = pytest.mark.parametrize("target", TARGETS, ids=lambda target: f"{target['model']}-{target.get('api')}")


def version(target, **fields):
    return content(**target | fields | {"parameters": target.get("parameters", {}) | fields.get("parameters", {})})


@pytest.fixture
def ask(model):
    model.answer = lambda _: "{}"
    with anthropic.Anthropic(max_retries=0) as claude, openai.OpenAI(max_retries=0) as gpt:
        apis = {
            "anthropic": (anthropic_request, claude.messages.create),
            "chat": (openai_request, gpt.chat.completions.create),
            "responses": (responses_request, gpt.responses.create),
        }

        def ask(body, *turns, **values):
            build, create = apis[api_of(plain := body.model_dump(mode="json"))]
            return create(**build(plain, [*Renderer(plain).render(values), *turns]))

        yield ask


@everywhere
def test_every_version_that_lints_is_accepted(ask, target):
    for fields in VERSIONS:
        body = version(target, **fields)
        assert [issue for issue in lint(body, About()) if issue.severity == "error"] == []
        assert read_reply(ask(body)).text == "{}"


@everywhere
def test_a_block_in_any_shape_is_accepted_and_its_data_is_sent_once(ask, model, target):
    question = turn("user", "See {{ p }} please", cache=True)
    body = version(target, messages=[question], variables=[{"name": "p", "type": "content"}])
    for block in BLOCKS:
        ask(body, p=[block])
        sent = model.requests[-1]
        assert len((sent.get("messages") or sent["input"])[0]["content"]) == 3
        assert str(sent).count("AAAA") == str(block).count("AAAA")


@pytest.mark.parametrize(
    ("target", "tool"),
    [
        (CLAUDE, {"type": "web_search_20250305", "max_uses": 2, "user_location": {"city": "Oslo"}, "cache": True}),
        (CLAUDE, {"type": "code_execution_20250825"}),
        (RESPONSES, {"type": "web_search", "allowed_domains": ["example.com"], "search_context_size": "low"}),
    ],
)
def test_a_server_tool_is_accepted_beside_the_apps_own(ask, model, target, tool):
    ask(version(target, tools=[tool, TOOL]))
    assert model.requests[0]["tools"][0]["type"] == tool["type"]


@everywhere
def test_the_results_of_parallel_tool_calls_are_accepted(ask, model, target):
    body = version(target, messages=[turn("user")], tools=[TOOL, {"name": "ping"}])
    model.answer = lambda _: Says(tools={"find": {"orders": []}, "ping": {}})
    reply = read_reply(ask(body))
    answers = zip(reply.tool_calls, [{"status": "shipped"}, None], strict=True)

    ask(body, *reply.turns, *tool_result_turns(api_of(body.model_dump()), answers))

    assert all(f"'{result}'" in str(model.requests[1]) for result in ('{"status": "shipped"}', "null"))


def test_a_parsed_message_of_openais_sdk_is_accepted_in_a_placeholder(ask, model):
    body = version(CHAT, messages=[turn("user"), {"placeholder": "history"}], tools=[TOOL | {"strict": True}])
    model.answer = lambda _: Says(tools={"find": {"orders": []}})
    with openai.OpenAI() as gpt:
        request = openai_request(body.model_dump(mode="json"), [turn("user")])
        message = gpt.chat.completions.parse(**request).choices[0].message

    ask(body, history=[message, {"role": "tool", "tool_call_id": message.tool_calls[0].id, "content": "none"}])

    assert "parsed" not in str(model.requests[1])


@pytest.mark.parametrize(
    "fields",
    [
        CLAUDE | {"parameters": {"thinking": {"type": "adaptive"}}},
        CLAUDE | {"parameters": {"thinking": {"type": "enabled", "budget_tokens": 100}}},
        CLAUDE | {"parameters": {"stop": ["\n"]}},
        CLAUDE | {"tools": [TOOL], "parameters": {"tool_choice": {"type": "tool", "name": "other"}}},
        CLAUDE | {"tools": [{"name": "find", "input_schema": {"type": "string"}}]},
        CLAUDE | {"tools": [TOOL, TOOL]},
        CLAUDE | {"messages": [turn("user", cache=True)] * 5},
        {"model": "claude-opus-5", "parameters": {"thinking": {"type": "enabled", "budget_tokens": 2000}}},
        CHAT | {"parameters": {"reasoning_effort": "low"}},
        CHAT | {"parameters": {"max_tokens": 64, "max_completion_tokens": 64}},
        CHAT | {"parameters": {"parallel_tool_calls": False}},
        CHAT | {"output_schema": ORDER | {"required": []}, "output_strict": True},
        *({"model": "gpt-6-luna", "parameters": {name: 0.5}} for name in ("top_p", "presence_penalty")),
        {"model": "gpt-6-luna", "parameters": {"stop": "END"}},
        {"model": "gpt-6-luna", "tools": [TOOL]},
        RESPONSES | {"parameters": {"max_tokens": 8}},
        RESPONSES | {"parameters": {"tool_choice": "auto"}},
        RESPONSES | {"output_format": "json"},
    ],
)
def test_lint_reports_what_the_model_refuses(ask, model, fields):
    with suppress(anthropic.BadRequestError, openai.BadRequestError):
        ask(body := content(**fields))
    assert len(model.refusals) == 1
    assert lint(body, About()), model.refusals


def test_a_gateway_that_serves_claude_is_sent_the_apps_own_breakpoint():
    gateway = content(model="anthropic/claude-haiku-4-5", provider="openai").model_dump(mode="json")
    assert openai_request(gateway, [turn("user", [BLOCKS[1]])])["messages"][0]["content"] == [BLOCKS[1]]
