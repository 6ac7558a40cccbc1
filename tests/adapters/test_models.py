"""Tests model requests with the providers' real SDKs, against a loopback server."""

import socket
import time
from email.utils import formatdate

import pytest
from genai_prices import Usage, calc_price
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter

from adapters.models import ModelError, Models, ModelUnavailable, ModelUnusable, Request, retry_after
from adapters.prices import cost_of
from tests.support.model_server import message
from tests.support.replies import completion, failure, function_call, in_turn
from tests.support.story import content

CLAUDE, GPT = content(), content(model="gpt-4o-mini")
on_both_providers = pytest.mark.parametrize("version", [CLAUDE, GPT], ids=["anthropic", "openai"])


@pytest.fixture
async def send(model, monkeypatch):
    monkeypatch.setattr("adapters.models.FIRST_WAIT", 0.001)
    models = Models()
    yield lambda version=CLAUDE: models.send(Request.of(version, [{"role": "user", "content": "say billing"}]))
    await models.close()


def answer_for(version, text="billing"):
    return 200, message(text) if version is CLAUDE else completion(text)


@on_both_providers
async def test_a_reply_has_its_text_and_tokens(send, model, version):
    model.answer = lambda _: answer_for(version)
    reply = (await send(version)).reply
    assert (reply.text, reply.input_tokens, reply.output_tokens) == ("billing", 20, 3)


async def test_thinking_is_not_output_and_tool_calls_are_read(send, model):
    thinking = {"type": "thinking", "thinking": "hm", "signature": "s"}
    tool = {"type": "tool_use", "id": "t", "name": "refund", "input": {"order": 7}}
    called = completion(None, "tool_calls", tool_calls=[function_call("refund", order=7)])
    model.answer = in_turn((200, message("", content=[thinking, tool])), (200, called))
    for version in (CLAUDE, GPT):
        reply = (await send(version)).reply
        assert (reply.text, [call[:2] for call in reply.tool_calls]) == ("", [("refund", {"order": 7})])


@pytest.mark.parametrize(
    ("version", "body", "flag"),
    [
        (CLAUDE, message("", content=[], stop_reason="refusal"), "refused"),
        (CLAUDE, message("bil", stop_reason="max_tokens"), "cut_off"),
        (GPT, completion(None, refusal="I cannot"), "refused"),
        (GPT, completion("bil", "length"), "cut_off"),
    ],
)
async def test_a_refusal_and_a_cut_off_reply_are_marked(send, model, version, body, flag):
    model.answer = lambda _: (200, body)
    assert getattr((await send(version)).reply, flag)


@on_both_providers
async def test_retry_after_is_waited_for_and_is_not_latency(send, model, version):
    busy = failure(429, retry_after="0.15")
    model.answer = in_turn(busy, busy, answer_for(version))
    await Models().endpoint(version.provider)
    began = time.perf_counter()

    answer = await send(version)

    assert len(model.requests) == 3
    assert (time.perf_counter() - began) * 1000 - answer.latency_ms >= 300


@on_both_providers
@pytest.mark.parametrize(
    ("answer", "kind", "requests"),
    [
        (failure(429), ModelUnavailable, 5),
        (failure(529), ModelUnavailable, 5),
        (failure(429, retry_after="3600"), ModelUnavailable, 1),
        (failure(500, x_should_retry="false"), ModelError, 1),
        (failure(400), ModelError, 1),
        (failure(401), ModelUnusable, 1),
        (failure(404), ModelUnusable, 1),
        ((200, "<html>a proxy's page</html>"), ModelError, 1),
    ],
)
async def test_retries_are_bounded_and_only_for_transient_failures(send, model, version, answer, kind, requests):
    model.answer = lambda _: answer
    with pytest.raises(ModelError) as raised:
        await send(version)
    assert (raised.type, len(model.requests)) == (kind, requests)


async def test_a_server_that_is_down_is_named_without_its_password(send, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        monkeypatch.setenv("ANTHROPIC_BASE_URL", f"http://user:hunter2@{address}")
        with pytest.raises(ModelUnavailable, match=f"could not be reached at http://{address}"):
            await send()


def test_retry_after_is_read_in_each_of_its_forms():
    assert retry_after({"retry-after-ms": "250", "retry-after": "1"}) == 0.25
    assert retry_after({"retry-after": formatdate(time.time() + 1000, usegmt=True)}) == pytest.approx(1000, abs=60)
    assert [retry_after({"retry-after": bad}) for bad in ("soon", "-1", "nan")] == [None] * 3


@pytest.mark.parametrize(("version", "variable"), [(CLAUDE, "ANTHROPIC_API_KEY"), (GPT, "OPENAI_API_KEY")])
@pytest.mark.parametrize("key", ["", "secret-value\n"])
async def test_a_missing_or_broken_key_names_its_variable(send, model, monkeypatch, tmp_path, version, variable, key):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv(variable, key)
    with pytest.raises(ModelUnusable, match=variable) as raised:
        await send(version)
    assert "secret-value" not in str(raised.value)
    assert model.requests == []


@on_both_providers
@pytest.mark.parametrize("status", [400, 401, 403, 500])
async def test_a_key_that_is_quoted_back_is_in_no_error(send, model, monkeypatch, version, status):
    monkeypatch.setenv(f"{version.provider.upper()}_API_KEY", "hunter2-hunter2")
    model.answer = lambda _: failure(status, "bad key hunter2-hunter2, or sk-hunter2****abcd")
    with pytest.raises(ModelError) as raised:
        await send(version)
    assert "hunter2" not in str(raised.value)


async def test_azure_is_used_when_its_endpoint_is_set(send, model, monkeypatch):
    monkeypatch.delenv("OPENAI_BASE_URL")
    monkeypatch.delenv("OPENAI_API_KEY")
    for name, value in {
        "AZURE_OPENAI_ENDPOINT": model.url,
        "AZURE_OPENAI_API_KEY": "k",
        "OPENAI_API_VERSION": "v",
    }.items():
        monkeypatch.setenv(name, value)
    model.answer = lambda _: answer_for(GPT)
    assert (await send(GPT)).reply.text == "billing"


async def test_a_span_has_the_model_and_tokens_and_no_text(send, model, monkeypatch):
    provider, exporter = TracerProvider(), InMemorySpanExporter()
    provider.add_span_processor(SimpleSpanProcessor(exporter))
    monkeypatch.setattr("adapters.models._tracer", provider.get_tracer("test"))
    model.answer = in_turn("billing", failure(400, "cannot say billing"))

    await send()
    with pytest.raises(ModelError):
        await send()

    answered, failed = exporter.get_finished_spans()
    assert (answered.name, answered.attributes["gen_ai.usage.input_tokens"]) == ("chat claude-haiku-4-5", 20)
    assert failed.attributes["error.type"] == "ModelError"
    assert "billing" not in answered.to_json() + failed.to_json()


@pytest.mark.parametrize("name", ["claude-haiku-4-5", "claude-sonnet-4-5", "gpt-4o-mini", "gemini-2.5-pro"])
@pytest.mark.parametrize("tokens", [0, 1234, 200_000, 200_001, 900_000])
def test_cached_rates_give_the_price_lists_own_sum_in_every_tier(name, tokens):
    listed = calc_price(Usage(input_tokens=tokens, output_tokens=77), name).total_price
    assert cost_of(name, tokens, 77) == pytest.approx(float(listed))


def test_an_unknown_cost_is_not_zero():
    assert cost_of("our-own-model", 10, 10) is None
    assert cost_of("claude-haiku-4-5", None, 10) is None
