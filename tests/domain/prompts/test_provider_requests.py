"""Tests the requests that a version builds, and lint's findings on those that a provider would refuse."""

from pathlib import Path

import numpy as np
import pytest
from anthropic.types.message_create_params import MessageCreateParamsNonStreaming as Claude
from openai.types.chat.completion_create_params import CompletionCreateParamsNonStreaming as Chat
from openai.types.responses.response_create_params import ResponseCreateParamsNonStreaming as Responses

from api.web.editor_form import EditorForm
from domain.prompts.content import About, Placeholder
from domain.prompts.lint import lint
from formats.manifests.loader import UnresolvedManifest
from formats.manifests.writer import manifest_text
from formats.parsing.document import parse_document
from promptramp import RenderError
from promptramp._core.capabilities import features_of
from promptramp._core.rendering import Renderer
from promptramp._core.requests import anthropic_request, openai_request, responses_request
from promptramp._core.templates import as_text
from tests.support.story import content

IMAGE = {"type": "image", "source": {"type": "base64", "media_type": "image/png", "data": "AAAA"}}
BOT = {
    "messages": [{"role": "system", "content": "Help.", "cache": True}, {"role": "user", "content": "See {{ p }}"}],
    "variables": [{"name": "p", "type": "content"}],
    "tools": [{"name": "f", "strict": True}],
    "parameters": {"max_tokens": 9, "tool_choice": "required"},
}


@pytest.mark.parametrize(
    ("build", "shape", "limit", "image", "choice"),
    [
        (anthropic_request, Claude, "max_tokens", "image", {"type": "any"}),
        (openai_request, Chat, "max_completion_tokens", "image_url", "required"),
        (responses_request, Responses, "max_output_tokens", "input_image", "required"),
    ],
)
def test_each_api_is_asked_in_its_own_shape(build, shape, limit, image, choice):
    plain = content(**BOT, model="gpt-5.6-luna").model_dump(mode="json")
    request = build(plain, Renderer(plain).render({"p": [IMAGE]}))
    assert request.keys() <= shape.__annotations__.keys()
    assert (request[limit], request["tool_choice"]) == (9, choice)
    assert request.get("input", request.get("messages"))[-1]["content"][1]["type"] == image
    assert ("cache_control" if shape is Claude else "prompt_cache_breakpoint") in str(request)


def test_the_new_keys_survive_a_file_and_an_edit():
    body = content(**BOT | {"tools": [{"type": "web_search_20250305", "max_uses": 2}]}, provider="vertex")
    document = parse_document(manifest_text("a", None, body, About()), Path("p.yaml"), 10**6)
    assert UnresolvedManifest.of(document).finish(lambda _: None).manifest.content == body
    form = EditorForm.of(body, About())
    form.messages[0].text, form.model = "Edited.", "claude-opus-5"
    assert features_of(form.content(body).model_dump(mode="json")) == {"cache", "content", "server_tools", "vertex"}


def test_values_are_json_or_an_error():
    assert as_text({"n": np.int64(3), "m": [Placeholder(placeholder="a")]}) == '{"n": 3, "m": [{"placeholder": "a"}]}'
    with pytest.raises(RenderError, match="type: content"):
        Renderer(content("{{ p }}", variables=[{"name": "p"}]).model_dump(mode="json")).render({"p": [IMAGE]})


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"parameters": {"tool_choice": "required"}}, "needs tools"),
        ({"parameters": {"max_tokens": 2000, "thinking": {"type": "enabled", "budget_tokens": 2000}}}, "below max"),
        ({"parameters": {"max_tokens": 32000}}, "messages.create"),
        ({"tools": [{"name": "f", "input_schema": {}}]}, "type: object"),
        ({"tools": [{"type": "web_search"}]}, "api: responses"),
        ({"text": "{{ a }}", "variables": [{"name": "a", "required": False}]}, "empty turn"),
        ({"model": "gpt-4o", "output_format": "json"}, 'the word "JSON"'),
        ({"model": "o3", "parameters": {"temperature": 0}}, "refuses temperature"),
    ],
)
def test_lint_finds_what_a_provider_refuses(fields, message):
    assert message in " ".join(map(str, lint(content(**fields), About())))
