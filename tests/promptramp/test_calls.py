"""Tests tracked calls through the providers' own SDKs."""

import anthropic
import openai
import pytest

from promptramp import PromptrampError, RenderError
from promptramp._core.output_validation import is_invalid
from promptramp._core.replies import Reply
from promptramp._core.routing import hash_of
from tests.support.model_server import message
from tests.support.relay import streamed
from tests.support.replies import completion
from tests.support.story import NAME, content

SCHEMA = {"type": "object", "properties": {"queue": {"type": "string", "pattern": "^(a+)+$"}}, "required": ["queue"]}
AS_ANTHROPIC_TAKES_IT = SCHEMA | {
    "properties": {"queue": {"type": "string", "description": '{"pattern": "^(a+)+$"}'}},
    "additionalProperties": False,
}
TOOL = {"name": "look_up", "description": "Finds an order.", "input_schema": {"type": "object"}}
ASKING = {
    "messages": [{"role": "system", "content": "Name the queue."}, {"role": "user", "content": "{{ ticket }}"}],
    "variables": [{"name": "ticket"}],
}


@pytest.fixture
def tracked(api, connect, stored):
    """Serves a version. Returns its prompt, and a function that returns the single reported call."""

    def serve(**fields):
        api.pin(body=content(**ASKING | fields))
        client = connect()

        def reported():
            assert client.flush(60)
            [call] = stored("calls")
            return call

        return client.get(NAME, key="user-1"), reported

    return serve


def test_a_call_records_its_origin_and_outcome_and_no_text(model, story, relay, api, stored):
    story.in_prod("1.0.0").in_canary("1.0.1")
    with api.client(url=relay.url) as client:
        prompt = client.get(NAME, key="someone@example.com", conversation="chat-7")
        with prompt.call() as call:
            call.record(anthropic.Anthropic().messages.create(**call.anthropic({"role": "user", "content": "secret"})))

    [row] = stored("calls")
    assert (row.id, row.prompt, row.version, row.reason) == (call.id, NAME, prompt.version, prompt.reason)
    assert (row.release, row.step, row.conversation) == (story.id, 0, "chat-7")
    assert (row.key_hash, len(row.text_hash)) == (hash_of("someone@example.com"), 32)
    assert (row.model, row.input_tokens, row.output_tokens) == ("claude-haiku-4-5", 20, 3)
    assert (row.error, row.refusal, row.cost > 0, row.latency_ms > 0) == (None, False, True, True)
    assert b"someone" not in relay.sent
    assert b"secret" not in relay.sent


@pytest.mark.parametrize(("conversation", "kept"), [("chat-7", hash_of("chat-7")), ("\0" + "x" * 500, "x" * 199)])
def test_a_conversation_id_neither_reveals_the_key_nor_loses_the_call(api, stored, conversation, kept):
    api.pin()
    with api.client() as client, client.get(NAME, key="chat-7", conversation=conversation).call():
        pass

    assert stored("calls")[0].conversation == kept


def test_an_exception_propagates_and_is_reported_by_its_class_alone(tracked):
    prompt, reported = tracked()
    with pytest.raises(TimeoutError), prompt.call(ticket="hi"):
        raise TimeoutError("the user said hi")

    assert reported().error == "TimeoutError"


def test_a_render_error_counts_against_the_version_and_not_as_a_quick_call(tracked):
    prompt, reported = tracked()
    with pytest.raises(RenderError, match='"ticket" is missing'):
        prompt.call()

    assert (reported().version, reported().error, reported().latency_ms) == ("1.0.0", "RenderError", None)


def test_a_call_cannot_be_used_twice(tracked):
    with (call := tracked()[0].call(ticket="hi")), pytest.raises(PromptrampError, match="used once"):
        call.__enter__()


def test_an_anthropic_request_has_the_tools_and_schema_and_no_temperature(model, tracked):
    parameters = {"max_tokens": 64, "temperature": 0, "stop": "END"}
    prompt, reported = tracked(tools=[TOOL], output_schema=SCHEMA, parameters=parameters)
    model.answer = lambda _: '{"queue": "aaa"}'

    call = prompt.send(anthropic.Anthropic(), ticket="hi")

    assert model.requests == [
        {
            "model": "claude-haiku-4-5",
            "max_tokens": 64,
            "stop_sequences": ["END"],
            "system": "Name the queue.",
            "messages": [{"role": "user", "content": "hi"}],
            "tools": [TOOL],
            "output_config": {"format": {"type": "json_schema", "schema": AS_ANTHROPIC_TAKES_IT}},
        }
    ]
    assert (call.text, call.reply.id, reported().invalid_output) == ('{"queue": "aaa"}', "msg_1", False)


def test_an_openai_request_has_the_tools_and_schema(model, tracked):
    prompt, reported = tracked(model="gpt-4o", tools=[TOOL], output_schema=SCHEMA, parameters={"temperature": 0})
    model.answer = lambda _: (200, completion('{"queue": 7}'))

    with prompt.call(ticket="hi") as call:
        call.record(openai.OpenAI().chat.completions.create(**call.openai()))

    [request] = model.requests
    assert request["tools"][0]["function"]["parameters"] == TOOL["input_schema"]
    assert request["response_format"]["json_schema"]["schema"] == SCHEMA
    assert (request["temperature"], request["messages"]) == (0, call.messages)
    assert (reported().input_tokens, reported().invalid_output) == (20, True)


async def test_the_wrong_providers_client_is_an_error_that_does_not_count_against_the_version(model, tracked):
    prompt, reported = tracked()
    with openai.OpenAI(api_key="none") as other:
        with pytest.raises(TypeError, match=r"call\.openai\(\)"):
            prompt.send(other, ticket="say billing")
        with pytest.raises(TypeError, match=r"call\.openai\(\)"):
            await prompt.asend(other, ticket="say billing")
    with anthropic.Anthropic() as claude:
        call = prompt.send(claude, ticket="say billing")

    assert reported().id == call.id


async def test_an_async_client_takes_one_line_too(model, tracked):
    prompt, reported = tracked()
    async with anthropic.AsyncAnthropic() as claude:
        with pytest.raises(TypeError, match="asend"):
            prompt.send(claude, ticket="say billing")
        call = await prompt.asend(claude, ticket="say billing")

    assert (call.text, reported().id, reported().error) == ("billing", call.id, None)


def test_a_streams_final_message_is_recorded(relay, tracked):
    prompt, reported = tracked()
    relay.rule = lambda _: streamed("No.", "refusal")
    claude = anthropic.Anthropic(base_url=relay.url, api_key="unused")

    with prompt.call(ticket="hi") as call, claude.messages.stream(**call.anthropic()) as stream:
        call.record(stream.get_final_message())

    assert (call.text, reported().output_tokens, reported().refusal) == ("No.", 9, True)


def test_a_tool_loop_is_one_call_whose_tokens_add_up(model, tracked):
    prompt, reported = tracked(tools=[TOOL], output_schema=SCHEMA)
    use = {"type": "tool_use", "id": "t", "name": "look_up", "input": {}}
    model.answer = lambda request: (200, message("", content=[use])) if len(request["messages"]) == 1 else "{}"
    claude, result = anthropic.Anthropic(), {"type": "tool_result", "tool_use_id": "t", "content": "none"}

    with prompt.call(ticket="hi") as call:
        call.record(claude.messages.create(**call.anthropic()))
        turns = {"role": "assistant", "content": call.reply.content}, {"role": "user", "content": [result]}
        call.record(claude.messages.create(**call.anthropic(*turns)))

    assert (reported().input_tokens, reported().output_tokens, reported().invalid_output) == (40, 6, True)


def test_input_from_the_prompt_cache_counts_as_input(model, tracked):
    prompt, reported = tracked()
    usage = {"input_tokens": 5, "cache_creation_input_tokens": 100, "cache_read_input_tokens": 900, "output_tokens": 3}
    model.answer = lambda _: (200, message("billing") | {"usage": usage})

    prompt.send(anthropic.Anthropic(), ticket="hi")

    assert reported().input_tokens == 1005


def test_a_reply_that_cannot_be_read_is_a_warning_and_no_error(tracked, caplog):
    prompt, reported = tracked()
    with prompt.call(ticket="hi") as call:
        call.record(iter([]))

    assert reported().error is None
    assert "pass its final message" in caplog.text


@pytest.mark.parametrize(
    ("schema", "reply", "invalid"),
    [
        (None, Reply("[1]"), False),
        (None, Reply("NaN"), True),
        (None, Reply('{"queue": "a'), True),
        (None, Reply("[" * 100_000), True),
        (SCHEMA, Reply('{"queue": "%s!"}' % ("a" * 100)), True),
        (SCHEMA, Reply("No.", refused=True), None),
        ({"$ref": "other.json"}, Reply("{}"), None),
    ],
)
def test_validity_is_checked_only_where_it_can_be(schema, reply, invalid):
    assert is_invalid({"output_format": "json", "output_schema": schema}, reply) is invalid
