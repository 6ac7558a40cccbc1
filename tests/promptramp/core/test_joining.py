from datetime import UTC, datetime

from hypothesis import example, given, settings
from hypothesis import strategies as st

from promptramp import RenderError
from promptramp._core.rendering import Renderer
from tests.support.story import content

TEXTS = ["", "Plain.", "{{ a }}", "{{a}} and {{ a }}.", "{{ a | upper }}", "{% if a %}Yes{% endif %}"]
DECLARATIONS = [{}, {"type": "string"}, {"type": "integer"}, {"choices": ["x"]}, {"default": "d"}, {"required": False}]
VALUES = ["x", "", "{{ b }}", None, 7, True, ["x"]]


def outcome(render):
    try:
        return render()
    except RenderError as error:
        return str(error)


@settings(max_examples=400)
@example("{{a}} and {{ a }}.", {}, {"a": "x" * 5_000_000, "b": "x"}, set())
@given(
    st.sampled_from(TEXTS),
    st.sampled_from(DECLARATIONS),
    st.dictionaries(st.sampled_from("abc"), st.sampled_from(VALUES), min_size=1),
    st.sets(st.sampled_from([0, 1])),
)
def test_the_fast_path_matches_full_rendering(text, declaration, values, cached):
    messages = [{"role": "system", "content": text}, {"role": "user", "content": "{b}", "syntax": "format"}]
    messages = [message | {"cache": index in cached} for index, message in enumerate(messages)]
    body = content(messages=messages, variables=[{"name": "a"} | declaration, {"name": "b"}]).model_dump(mode="json")

    expected = outcome(lambda: Renderer(body).render_in_full(values, datetime.now(UTC).date()))

    assert outcome(lambda: Renderer(body).render(values)) == expected


def test_a_cache_breakpoint_keeps_the_fast_path():
    renderer = Renderer(content(messages=[{"role": "user", "content": "Hi.", "cache": True}]).model_dump(mode="json"))
    renderer.render_in_full = None
    assert renderer.render({})[0]["content"] == [
        {"type": "text", "text": "Hi.", "cache_control": {"type": "ephemeral"}}
    ]
