"""Tests how a template inserts a variable's content blocks."""

import pytest

from promptramp import RenderError
from promptramp._core.content_variables import BlockMarkers
from promptramp._core.rendering import Renderer
from tests.support.story import content

IMAGE = {"type": "image", "source": {"type": "base64", "media_type": "image/png", "data": "AAAA"}}


def render(text, kind="content", **values):
    variables = [{"name": "photo", "type": kind}, {"name": "note", "default": ""}]
    body = content(messages=[{"role": "user", "content": text}], variables=variables)
    return Renderer(body.model_dump(mode="json")).render(values)[0]["content"]


@pytest.mark.parametrize("text", ["{{ note }}{{ photo }}", "{% if note %}{{ note }}{% endif %}{{ photo }}"])
def test_a_value_cannot_forge_a_marker(text, monkeypatch):
    markers, real = [], BlockMarkers.marker_for
    monkeypatch.setattr(BlockMarkers, "marker_for", lambda *given: markers.append(real(*given)) or markers[-1])
    render(text, photo=[IMAGE], note="hi")

    for _ in range(3):
        as_text = {"type": "text", "text": (forged := markers[-1])}
        assert render(text, photo=[IMAGE], note=forged) == [as_text, IMAGE]
        assert render(text, photo=[forged, IMAGE], note="hi")[1:] == [as_text, IMAGE]


@pytest.mark.parametrize(
    "value",
    [
        IMAGE,
        ({"type": "text", "text": "See"}, {"type": "image_url", "image_url": {"url": "data:image/png;base64,AAAA"}}),
        [{"type": "input_file", "file_data": "AAAA"}],
        [{"type": "image", "base64": "AAAA", "mime_type": "image/png"}],
    ],
)
def test_an_untyped_variable_refuses_blocks(value):
    with pytest.raises(RenderError, match="type: content"):
        render("{{ photo }}", "any", photo=value)


def test_an_apps_own_data_with_a_type_is_not_a_block():
    assert render("{{ photo }}", "any", photo={"type": "image", "id": 7}) == '{"type": "image", "id": 7}'


def test_an_untyped_variable_writes_text_blocks_as_json_as_the_released_sdk_does():
    assert render("{{ photo }}", "any", photo=[{"type": "text", "text": "See"}]) == '[{"type": "text", "text": "See"}]'
