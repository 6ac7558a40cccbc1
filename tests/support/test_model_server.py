"""Tests that the loopback model refuses what the providers refuse, and that the real SDKs can read its replies."""

import anthropic
import openai
import pytest
from anthropic.types import message_create_params
from openai.types import responses
from openai.types.chat import completion_create_params

from tests.support.model_apis import anthropic_messages, openai_chat, openai_responses
from tests.support.model_server import Says

HI = [{"role": "user", "content": "say hi"}]
CLAUDE = {"model": "claude-haiku-4-5", "max_tokens": 2000, "messages": HI}
CHAT, RESPONSES = {"model": "gpt-6-luna", "messages": HI}, {"model": "gpt-6-luna", "input": HI}
OPEN = {"type": "object", "properties": {"a": {"type": "string"}}}
MARKED = {"type": "text", "text": "a", "cache_control": {"type": "ephemeral"}}
FUNCTION = {"type": "function", "function": {"name": "f", "parameters": OPEN}}


def user(*blocks):
    return [{"role": "user", "content": list(blocks)}]


def assert_refused(sdk, create, valid, rows):
    create(**valid)
    for change, cause in rows:
        with pytest.raises(sdk.NotFoundError if cause == "not exist" else sdk.BadRequestError, match=cause):
            create(**valid, extra_body=change)


def test_it_refuses_what_anthropic_refuses(model):
    use = {"role": "assistant", "content": [{"type": "tool_use", "id": "t", "name": "f", "input": {}}]}
    rows = [
        ({"model": "claude-2.1"}, "not exist"),
        ({"temperature": 0}, "temperature: Extra"),
        ({"tool_choice": "required"}, "tool_choice"),
        ({"tool_choice": {"type": "any"}}, "while providing tools"),
        ({"thinking": {"type": "enabled", "budget_tokens": 2000}}, "greater than `thinking"),
        ({"thinking": {"type": "adaptive"}}, "not supported"),
        ({"tools": [{"name": "f", "input_schema": {}}]}, "input_schema.type"),
        ({"tools": [{"name": "f", "input_schema": OPEN, "strict": True}]}, "additionalProperties"),
        ({"tools": [FUNCTION]}, "expected tags"),
        ({"messages": [{"role": "user", "content": " "}]}, "non-empty"),
        ({"messages": user(*[MARKED] * 5)}, "maximum of 4"),
        ({"messages": user({"type": "tool_result", "tool_use_id": "t"})}, "unexpected `tool_use_id`"),
        ({"messages": [*HI, use, *HI]}, "without `tool_result`"),
        ({"messages": user({"type": "image_url", "image_url": {"url": "u"}})}, "image_url"),
        ({"model": "claude-opus-5", "messages": [*HI, {"role": "assistant", "content": "{"}]}, "prefill"),
    ]
    assert_refused(anthropic, anthropic.Anthropic().messages.create, CLAUDE, rows)


def test_it_refuses_what_openais_chat_refuses(model):
    strict = {"type": "json_schema", "json_schema": {"name": "o", "schema": OPEN, "strict": True}}
    rows = [
        ({"model": "gpt-5-mini"}, "not exist"),
        ({"model": "us.anthropic.claude-haiku-4-5-20251001-v1:0"}, "not exist"),
        ({"max_tokens": 256}, "max_completion_tokens"),
        ({"temperature": 0}, "temperature"),
        ({"thinking": {}}, "Extra inputs"),
        ({"tools": [FUNCTION]}, "/v1/responses"),
        ({"tools": [FUNCTION], "tool_choice": {"type": "any"}}, "Invalid value"),
        ({"response_format": {"type": "json_object"}}, "the word"),
        ({"response_format": strict}, "additionalProperties"),
        ({"stream_options": {"include_usage": True}}, "only allowed"),
        ({"messages": [{"role": "tool", "tool_call_id": "c", "content": "a"}]}, "preceding"),
        ({"messages": user({"type": "image", "source": {}})}, "Input tag"),
        ({"messages": user(MARKED)}, "cache_control"),
    ]
    assert_refused(openai, openai.OpenAI().chat.completions.create, CHAT, rows)


def test_it_refuses_what_openais_responses_refuses(model):
    rows = [
        ({"max_tokens": 256}, "Extra inputs"),
        ({"temperature": 0}, "temperature"),
        ({"tools": [FUNCTION]}, "tools.name"),
        ({"tools": [{"type": "function", "name": "f", "parameters": OPEN, "strict": True}]}, "additionalProperties"),
        ({"text": {"format": {"type": "json_object"}}}, "the word"),
        ({"input": user({"type": "text", "text": "a"})}, "Input tag"),
        ({"input": [{"type": "function_call_output", "call_id": "c", "output": "a"}]}, "No tool call"),
    ]
    assert_refused(openai, openai.OpenAI().responses.create, RESPONSES, rows)


def test_the_sdks_read_its_streams(model):
    model.answer = lambda _: Says("one two", tools={"refund": {"order": 7}}, cache_read_tokens=15)
    with anthropic.Anthropic().messages.stream(**CLAUDE) as stream:
        assert list(stream.text_stream) == ["one", " two"]
        message = stream.get_final_message()
    with openai.OpenAI().responses.stream(**RESPONSES) as stream:
        response = stream.get_final_response()
    with openai.OpenAI().chat.completions.stream(**CHAT, stream_options={"include_usage": True}) as stream:
        completion = stream.get_final_completion()

    assert (message.content[1].input, message.usage.input_tokens) == ({"order": 7}, 5)
    assert (response.output_text, response.output[-1].name) == ("one two", "refund")
    assert completion.choices[0].message.tool_calls[0].function.name == "refund"
    assert completion.usage.prompt_tokens_details.cached_tokens == 15
    assert not any(chunk.usage for chunk in openai.OpenAI().chat.completions.create(**CHAT, stream=True))


@pytest.mark.parametrize(
    ("keys", "declared"),
    [
        (anthropic_messages.REQUEST, message_create_params.MessageCreateParamsStreaming),
        (anthropic_messages.TOOL, anthropic.types.ToolParam),
        *(
            (keys, getattr(anthropic.types, kind.title().replace("_", "") + "BlockParam"))
            for kind, keys in anthropic_messages.BLOCKS.items()
            if keys
        ),
        (openai_chat.REQUEST, completion_create_params.CompletionCreateParamsStreaming),
        (openai_chat.PARTS["text"], openai.types.chat.ChatCompletionContentPartTextParam),
        (openai_responses.REQUEST, responses.response_create_params.ResponseCreateParamsStreaming),
        (openai_responses.PARTS["input_image"], responses.ResponseInputImageParam),
        (openai_responses.PARTS["input_file"], responses.ResponseInputFileParam),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_it_takes_the_keys_that_the_sdks_declare(keys, declared):
    sent_as_headers = {"user_profile_id", "workspace_id"}
    assert {*keys.replace("!", "").split(), "type"} == {*declared.__annotations__, "type"} - sent_as_headers
