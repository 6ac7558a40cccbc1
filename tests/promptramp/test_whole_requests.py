"""Tests that caching, strict and server tools, content blocks and the clouds reach an app by every route."""

import anthropic
import pytest

from api.routes.resolve import Rendered, Resolved
from promptramp._core.capabilities import HEADER, own_header
from tests.support.story import NAME, content

IMAGE = {"type": "image", "source": {"type": "url", "url": "https://example.com/a.png"}}
CACHED = {"role": "system", "content": "Help.", "cache": True}
PHOTO = {"messages": [{"role": "user", "content": "{{ photo }}"}], "variables": [{"name": "photo", "type": "content"}]}
TOOLS = [{"name": "find", "strict": True}, {"type": "web_search_20250305", "max_uses": 2}]
BEDROCK = {"provider": "bedrock", "model": "eu.anthropic.claude-haiku-4-5-20251001-v1:0"}


def resolve_and_render(api, **variables):
    headers = {"Authorization": f"Bearer {api.tokens['app']}", HEADER: own_header()}
    resolved = api.http.get("/v1/resolve", params={"prompt": NAME}, headers=headers)
    rendered = api.http.post("/v1/render", json={"prompt": NAME, "variables": variables}, headers=headers)
    return Resolved.model_validate(resolved.json()), Rendered.model_validate(rendered.json())


def test_a_layers_keys_reach_resolve_and_render(api, cli, write):
    layer = PHOTO | {"name": "layer", "messages": [CACHED, *PHOTO["messages"]], "tools": TOOLS}
    write("prompts/layer.yaml", layer)
    write("prompts/bot.yaml", {"name": NAME, "includes": ["layer"]} | BEDROCK)
    assert cli("sync", "prompts").code == 0
    api.post("/v1/pins", {"ref": f"{NAME}@1.0.0", "env": "prod", "reason": "a test"})

    resolved, rendered = resolve_and_render(api, photo=[IMAGE])

    assert (resolved.messages[0].cache, resolved.variables[0].type) == (True, "content")
    for answer in (resolved, rendered):
        assert (answer.provider, answer.tools) == ("bedrock", list(content(tools=TOOLS).tools))
    cached = {"type": "text", "text": "Help.", "cache_control": {"type": "ephemeral"}}
    assert [message["content"] for message in rendered.messages] == [[cached], [IMAGE]]


def test_openais_keys_reach_resolve_and_render(api):
    api.pin(body=content(model="gpt-4o", api="responses", output_schema={"type": "object"}, output_strict=True))
    for answer in resolve_and_render(api):
        assert (answer.api, answer.output_strict) == ("responses", True)


def test_a_langfuse_client_is_refused_what_it_cannot_send(api):
    versions = {
        "cache": {"messages": [CACHED]},
        "content": PHOTO,
        "strict": {"tools": TOOLS[:1]},
        "server_tools": {"tools": TOOLS[1:]},
        "responses": {"model": "gpt-4o", "api": "responses"},
        "bedrock": BEDROCK,
        "vertex": {"provider": "vertex"},
    }
    for number, (feature, fields) in enumerate(versions.items()):
        api.pin(name=f"p{number}", body=content(**fields))
        answer = api.http.get(f"/api/public/v2/prompts/p{number}", auth=("pk", api.tokens["app"]))
        assert answer.is_client_error
        assert f"the client cannot send: {feature}" in answer.text


@pytest.mark.parametrize("limit", [256, 32_000])
@pytest.mark.parametrize("cloud", ["bedrock", "vertex"])
async def test_send_takes_a_clouds_client(api, model, connect, monkeypatch, cloud, limit):
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    if cloud == "bedrock":
        fields, kinds = BEDROCK, (anthropic.AnthropicBedrock, anthropic.AsyncAnthropicBedrock)
        options = {"aws_access_key": "fake", "aws_secret_key": "fake", "aws_region": "eu-west-1", "base_url": model.url}
    else:
        fields, kinds = {"provider": "vertex"}, (anthropic.AnthropicVertex, anthropic.AsyncAnthropicVertex)
        options = {"access_token": "fake", "project_id": "fake", "region": "global", "base_url": f"{model.url}/v1"}
    api.pin(body=content("say billing", parameters={"max_tokens": limit}, **fields))
    prompt = connect().get(NAME)

    with kinds[0](**options) as claude:
        assert prompt.send(claude).text == "billing"
    async with kinds[1](**options) as claude:
        assert (await prompt.asend(claude)).text == "billing"
