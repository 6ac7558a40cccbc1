"""Tests what a call reports for streams, interruptions and frameworks, with the real SDKs."""

import asyncio
from contextlib import closing, nullcontext

import anthropic
import openai
import pytest
from langchain_core.language_models import GenericFakeChatModel
from langchain_core.messages import AIMessage
from pydantic_ai import Agent

from promptramp._recording import _warn_of_no_usage
from tests.support.model_server import message
from tests.support.relay import Relay, event_stream, streamed, streamed_completion
from tests.support.replies import completion, function_call, response
from tests.support.story import NAME, content

ASKING = content(messages=[{"role": "user", "content": "Name the queue."}])


@pytest.fixture
def client(api, model, relay, connect):
    # As a gateway does, so that one version can be sent through either SDK.
    model.other_models = {ASKING.model}
    api.pin(body=ASKING)
    return connect(url=relay.url, background=False)


@pytest.fixture
def prompt(client):
    return client.get(NAME)


@pytest.fixture
def sent(client, relay):
    """Returns fields of the last report on the wire."""

    def fields(*names):
        assert client.flush(60)
        assert client.dropped == 0
        return tuple(map(relay.reported("calls")[-1].get, names))

    return fields


@pytest.fixture
def provider(model, monkeypatch):
    with closing(Relay(model.url)) as relay:
        monkeypatch.setenv("ANTHROPIC_BASE_URL", relay.url)
        monkeypatch.setenv("OPENAI_BASE_URL", f"{relay.url}/v1")
        yield relay


async def test_a_user_who_leaves_in_mid_stream_is_no_error_and_the_usage_so_far_is_reported(provider, prompt, sent):
    provider.rule = lambda _: streamed("bill")

    async def bot(claude):
        with prompt.call() as call:
            async with claude.messages.stream(**call.anthropic()) as stream:
                call.record(stream)
                async for text in stream.text_stream:
                    call.first_token()
                    yield text

    async with anthropic.AsyncAnthropic() as claude:
        await anext(reply := bot(claude))
        await reply.aclose()

    assert sent("cancelled", "error", "latency_ms", "invalid_output") == (True, None, None, None)
    assert sent("input_tokens", "output_characters") == (20, 4)
    assert sent("first_token_ms")[0] > 0


def test_a_cancellation_is_an_error_only_before_any_output(provider, prompt, sent):
    provider.rule = lambda _: streamed("bill")
    with anthropic.Anthropic().messages.stream(model="m", max_tokens=9, messages=[]) as silent:
        next(silent)
        for act, interruption, expected in [
            (lambda call: None, asyncio.CancelledError, (False, "CancelledError")),
            (lambda call: call.record(silent), asyncio.CancelledError, (False, "CancelledError")),
            (lambda call: call.first_token(), asyncio.CancelledError, (True, None)),
            (lambda call: call.record(""), asyncio.CancelledError, (True, None)),
            (lambda call: None, GeneratorExit, (True, None)),
            (lambda call: call.first_token(), TimeoutError, (False, "TimeoutError")),
        ]:
            with pytest.raises(interruption), prompt.call() as call:  # noqa: PT012
                act(call)
                raise interruption
            assert sent("cancelled", "error", "invalid_output") == (*expected, None)


def test_a_stream_is_counted_once_however_it_is_recorded(provider, prompt, sent):
    claude, gpt = anthropic.Anthropic().messages, openai.OpenAI().chat.completions
    for body, opened, final, tokens in [
        (streamed("bil", "max_tokens"), lambda call: claude.stream(**call.anthropic()), "get_final_message", 9),
        (streamed_completion("bil", "length"), lambda call: gpt.stream(**call.openai()), "get_final_completion", 3),
    ]:
        provider.rule = lambda _, body=body: body
        for ways in ("stream", "events", "final", "stream final", "events final"):
            raises = "final" in ways and final == "get_final_completion"
            with (
                pytest.raises(openai.LengthFinishReasonError) if raises else nullcontext(),
                prompt.call() as call,
                opened(call) as stream,
            ):
                if "stream" in ways:
                    call.record(stream)
                for event in stream:
                    if "events" in ways:
                        call.record(event)
                if "final" in ways:
                    call.record(getattr(stream, final)())
            found = sent("input_tokens", "output_tokens", "invalid_reason", "error", "unreadable")
            assert (call.text, *found) == ("bil", 20, tokens, "cut_off", None, None), ways


def test_the_chunks_of_a_tool_loop_add_up_and_the_last_reply_is_judged(provider, prompt, sent):
    provider.rule = lambda _: streamed_completion("" if provider.requests else "One moment.")
    with prompt.call() as call:
        for _ in range(2):
            for chunk in openai.OpenAI().chat.completions.create(**call.openai(stream_usage=True), stream=True):
                call.record(chunk)

    assert sent("input_tokens", "invalid_reason") == (40, "empty")
    assert b'"include_usage":true' in provider.sent
    assert "stream_options" not in call.openai()


def test_a_stream_without_usage_is_one_warning(provider, prompt, caplog):
    _warn_of_no_usage.cache_clear()
    provider.rule = lambda _: streamed_completion("billing", with_usage=False)
    for _ in range(2):
        with prompt.call() as call, openai.OpenAI().chat.completions.stream(**call.openai()) as stream:
            call.record(stream.get_final_completion())

    assert caplog.text.count("stream_usage=True") == 1


def test_a_responses_stream_that_is_cut_off_is_invalid(provider, prompt, sent):
    cut_off = response("bil", status="incomplete", incomplete_details={"reason": "max_output_tokens"})
    events = [
        {"type": "response.created", "response": response("", output=[])},
        {"type": "response.output_text.delta", "delta": "bil"},
        {"type": "response.incomplete", "response": cut_off},
    ]
    provider.rule = lambda _: event_stream(events)
    with prompt.call() as call:
        for event in openai.OpenAI().responses.create(model="gpt-4o-mini", input="hi", stream=True):
            call.record(event)

    assert (call.text, *sent("input_tokens", "invalid_reason")) == ("bil", 20, "cut_off")


def test_a_filtered_call_is_a_refusal_and_an_error_body_is_an_error(model, provider, prompt, sent):
    gpt = openai.OpenAI().chat.completions
    model.answer = lambda _: (400, {"error": {"code": "content_filter", "message": "Filtered."}})
    with pytest.raises(openai.BadRequestError), prompt.call() as call:
        gpt.create(**call.openai())
    assert sent("refusal", "error", "invalid_output") == (True, None, None)

    model.answer = lambda _: (200, {"error": {"message": "Overloaded."}})
    with prompt.call() as call:
        call.record(gpt.create(**call.openai()))
    assert sent("error", "invalid_output", "model_answered") == ("ErrorReply", None, None)

    provider.rule = lambda _: streamed_completion("", "content_filter")
    with (
        pytest.raises(openai.ContentFilterFinishReasonError),
        prompt.call() as call,
        openai.OpenAI().chat.completions.stream(**call.openai()) as stream,
    ):
        stream.get_final_completion()
    assert sent("refusal", "error", "input_tokens") == (True, None, 20)


def test_cached_input_and_the_model_that_answered_are_reported(model, prompt, sent):
    usage = {"input_tokens": 5, "cache_creation_input_tokens": 100, "cache_read_input_tokens": 900, "output_tokens": 3}
    model.answer = lambda _: (200, message("billing", usage=usage, model="claude-haiku-4-5-20251001"))
    prompt.send(anthropic.Anthropic())

    assert sent("input_tokens", "cache_read_tokens", "cache_write_tokens") == (1005, 900, 100)
    assert sent("model", "model_answered", "invalid_output") == ("claude-haiku-4-5-20251001", True, False)


def test_an_app_can_state_tokens_and_cost_and_a_bad_number_is_ignored(prompt, sent):
    with prompt.call() as call:
        call.record("one moment", input_tokens=20, output_tokens=3, cost=0.25)
        call.record("billing", input_tokens=5, output_tokens=-1, cost=float("nan"))
    assert sent("input_tokens", "output_tokens", "cost", "model_answered") == (25, 3, 0.25, None)

    with prompt.call() as call:
        call.record(object(), input_tokens=7)
    assert sent("unreadable", "input_tokens", "invalid_output") == ("object", 7, None)


def test_langchains_messages_and_chunks_are_read(prompt, sent):
    usage = {"input_tokens": 20, "output_tokens": 3, "total_tokens": 23, "input_token_details": {"cache_read": 15}}
    about = {"model_name": "gpt-4o-mini", "finish_reason": "length"}
    with prompt.call() as call:
        call.record(AIMessage([{"type": "text", "text": "bil"}], usage_metadata=usage, response_metadata=about))
    assert sent("input_tokens", "cache_read_tokens", "model", "invalid_reason") == (20, 15, "gpt-4o-mini", "cut_off")

    with prompt.call() as call:
        for chunk in GenericFakeChatModel(messages=iter(["to billing"])).stream(call.messages):
            call.record(chunk)
    assert (call.text, *sent("invalid_output", "unreadable")) == ("to billing", False, None)


async def test_a_pydantic_ai_run_counts_all_of_its_requests(model, prompt, sent):
    asks = completion(None, "tool_calls", tool_calls=[function_call("look_up")])
    model.answer = lambda request: (200, completion("billing") if request["messages"][1:] else asks)

    def look_up() -> str:
        return "paid"

    with prompt.call() as call:
        call.record(await Agent("openai-chat:gpt-4o-mini", tools=[look_up]).run("Name the queue."))

    assert (call.text, *sent("input_tokens", "output_tokens", "invalid_output")) == ("billing", 40, 6, False)


def test_an_sdks_own_message_is_a_turn(model, prompt):
    use = {"type": "tool_use", "id": "t", "name": "look_up", "input": {"order": None}}
    asks = completion(None, "tool_calls", tool_calls=[function_call("look_up")], annotations=[])
    with prompt.call() as call:
        model.answer = lambda _: (200, message("", content=[use]))
        from_claude = call.anthropic(anthropic.Anthropic().messages.create(**call.anthropic()))
        model.answer = lambda _: (200, asks)
        from_gpt = call.openai(openai.OpenAI().chat.completions.create(**call.openai()).choices[0].message)

    assert from_claude["messages"][-1] == {"role": "assistant", "content": [use]}
    assert from_gpt["messages"][-1] == {"role": "assistant", "content": None, "tool_calls": [function_call("look_up")]}


async def test_send_streams_when_max_tokens_is_large(api, provider, connect):
    api.pin(body=ASKING.but(parameters={"max_tokens": 32000}))
    provider.rule = lambda _: streamed("billing")
    prompt = connect().get(NAME)

    async with anthropic.AsyncAnthropic() as claude:
        assert (await prompt.asend(claude)).text == prompt.send(anthropic.Anthropic()).text == "billing"


@pytest.mark.parametrize(
    "details",
    [
        {"cache_read": 70, "cache_creation": 20},
        {"cache_read": 70, "cache_creation": 0, "ephemeral_5m_input_tokens": 15, "ephemeral_1h_input_tokens": 5},
        {"cache_read": 70, "cache_creation": 20, "ephemeral_5m_input_tokens": 20},
        {"flex": 10, "flex_cache_read": 70, "flex_cache_creation": 20},
    ],
)
def test_langchains_cached_tokens_are_read_under_each_of_their_names(prompt, sent, details):
    usage = {"input_tokens": 100, "output_tokens": 1, "total_tokens": 101, "input_token_details": details}
    with prompt.call() as call:
        call.record(AIMessage("billing", usage_metadata=usage))

    assert sent("input_tokens", "cache_read_tokens", "cache_write_tokens") == (100, 70, 20)
