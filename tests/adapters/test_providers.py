"""Tests the Responses API, Bedrock and Vertex with the real SDKs, given fake credentials and a loopback URL."""

import sys

import pytest

from adapters.models import ModelError, Models, ModelUnavailable, ModelUnusable, Request
from evaluation.cache import key_of
from tests.support.model_server import Says, message
from tests.support.replies import failure, in_turn
from tests.support.story import content

VERSIONS = {
    "anthropic": {"model": "claude-haiku-4-5"},
    "bedrock": {"model": "eu.anthropic.claude-haiku-4-5-20251001-v1:0", "provider": "bedrock"},
    "vertex": {"model": "claude-haiku-4-5", "provider": "vertex"},
    "chat": {"model": "gpt-6-luna"},
    "responses": {"model": "gpt-6-luna", "api": "responses"},
}
LONG = {"parameters": {"max_tokens": 32_000}}
everywhere = pytest.mark.parametrize("where", VERSIONS)


def request_to(where, **changes):
    return Request.of(content(**VERSIONS[where] | changes), [{"role": "user", "content": "say billing"}])


@pytest.fixture
async def models(model, monkeypatch):
    monkeypatch.setattr("adapters.models.FIRST_WAIT", 0.001)
    for name, value in model.cloud_environment().items():
        monkeypatch.setenv(name, value)
    yield (models := Models())
    await models.close()


@everywhere
@pytest.mark.parametrize("limit", [256, 32_000])
async def test_each_api_answers_with_text_tools_and_tokens(models, model, where, limit):
    model.answer = lambda _: Says("one moment", tools={"refund": {"order": 7}}, cache_read_tokens=15)
    reply = (await models.send(request_to(where, parameters={"max_tokens": limit}))).reply
    assert (reply.text, reply.tool_calls[0][:2]) == ("one moment", ("refund", {"order": 7}))
    assert (reply.input_tokens, reply.cache_read_tokens, reply.output_tokens) == (20, 15, 3)


@pytest.mark.parametrize(
    ("where", "path"),
    [
        ("bedrock", "/model/eu.anthropic.claude-haiku-4-5-20251001-v1:0/invoke"),
        ("vertex", "/v1/projects/fake-project/locations/europe-west1/publishers/anthropic/models/claude-haiku-4-5:raw"),
    ],
)
async def test_a_clouds_token_region_and_project_come_from_the_environment(models, model, where, path):
    await models.send(request_to(where))
    assert model.last_received.path.startswith(path)
    assert model.last_received.headers["authorization"] == f"Bearer fake-{where}-token"


async def test_bedrock_signs_and_streams_with_its_extra(models, model, monkeypatch):
    monkeypatch.setenv("AWS_BEARER_TOKEN_BEDROCK", "")
    for name, value in {
        "ACCESS_KEY_ID": "fake-id",
        "SECRET_ACCESS_KEY": "fake",
        "EC2_METADATA_DISABLED": "true",
    }.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    assert (await models.send(request_to("bedrock", **LONG))).reply.text == "billing"
    assert model.last_received.path.endswith("/invoke-with-response-stream")
    assert model.last_received.headers["authorization"].startswith("AWS4-HMAC-SHA256 Credential=fake-id/")


async def test_a_broken_google_credentials_file_is_not_quoted(models, monkeypatch, tmp_path):
    (path := tmp_path / "hunter2.json").write_text("hunter2")
    monkeypatch.setenv("GOOGLE_APPLICATION_CREDENTIALS", str(path))
    monkeypatch.delenv("CLOUDSDK_AUTH_ACCESS_TOKEN")
    with pytest.raises(ModelUnusable, match=r"^the credentials for Vertex .* used \(DefaultCredentialsError\)$"):
        await models.send(request_to("vertex"))


@pytest.mark.parametrize(
    ("where", "unset", "advice"),
    [
        ("bedrock", "AWS_BEARER_TOKEN_BEDROCK", r"pip install 'promptramp\[bedrock\]'"),
        ("vertex", "CLOUDSDK_AUTH_ACCESS_TOKEN", r"pip install 'promptramp\[vertex\]'"),
        ("bedrock", "AWS_REGION", "set AWS_REGION"),
        ("vertex", "CLOUD_ML_REGION", "set CLOUD_ML_REGION"),
        ("vertex", "ANTHROPIC_VERTEX_PROJECT_ID", "set ANTHROPIC_VERTEX_PROJECT_ID"),
    ],
)
async def test_a_missing_extra_or_setting_is_named(models, model, monkeypatch, where, unset, advice):
    for module in ("boto3", "google.auth"):
        monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.delenv(unset)
    monkeypatch.delenv("AWS_DEFAULT_REGION", raising=False)
    with pytest.raises(ModelUnusable, match=advice):
        await models.send(request_to(where))
    assert model.requests == []


@pytest.mark.parametrize(
    ("where", "quoted"),
    [
        ("bedrock", ["fake-bedrock-token", "eu-west-1", "ASIA" + "X" * 16, "arn:aws:sts::123456789012"]),
        ("vertex", ["fake-vertex-token", "europe-west1", "fake-project", "ya29.abc"]),
    ],
)
async def test_a_clouds_credentials_and_region_are_in_no_error(models, model, where, quoted):
    model.answer = lambda _: failure(403, f"denied to {' '.join(quoted)}")
    with pytest.raises(ModelUnusable, match="403: denied to") as raised:
        await models.send(request_to(where))
    assert [secret for secret in quoted if secret in str(raised.value)] == []


@everywhere
async def test_a_model_that_is_gone_is_unusable(models, where):
    with pytest.raises(ModelUnusable, match=r'there is no model "claude-2\.1"'):
        await models.send(request_to(where, model="claude-2.1", provider=request_to(where).provider))


@everywhere
async def test_a_200_with_an_error_body_is_an_error_with_its_message(models, model, where):
    model.answer = lambda _: failure(200, "upstream failed for sk-hunter2-hunter2")
    with pytest.raises(ModelError, match=r"answered with an error: upstream failed for \[key\]$"):
        await models.send(request_to(where))


@pytest.mark.parametrize("where", ["chat", "responses"])
async def test_azures_400_for_a_filtered_prompt_is_a_refusal(models, model, where):
    model.answer = lambda _: (400, {"error": {"code": "content_filter", "param": "prompt", "message": "filtered"}})
    assert (await models.send(request_to(where))).reply.refused


async def test_a_stream_that_fails_or_ends_early_is_asked_again(models, model):
    model.answer = in_turn(failure(200, "Overloaded"), (200, message("bil", stop_reason=None)), "billing")
    assert (await models.send(request_to("anthropic", **LONG))).reply.text == "billing"
    assert [request["stream"] for request in model.requests] == [True] * 3

    model.answer = lambda _: failure(200, "Overloaded")
    with pytest.raises(ModelUnavailable, match="Overloaded, after 5 tries"):
        await models.send(request_to("anthropic", **LONG))


async def test_openai_is_told_not_to_store_a_response(models, model):
    await models.send(request_to("responses"))
    assert model.requests[0]["store"] is False


async def test_providers_apis_and_regions_have_cache_keys_of_their_own(models, monkeypatch):
    keys = {key_of(await models.endpoint(asked.provider), asked, 0) for asked in map(request_to, VERSIONS)}
    await models.close()
    monkeypatch.setenv("CLOUD_ML_REGION", "us-east5")
    assert len({*keys, key_of(await models.endpoint("vertex"), request_to("vertex"), 0)}) == len(VERSIONS) + 1
