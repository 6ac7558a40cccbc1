from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from promptramp import RenderError
from promptramp._core.rendering import Renderer
from promptramp._core.templates import Template, TemplateSyntaxError
from tests.support.story import content


def render(text, variables, given):
    body = content(text, variables=variables).model_dump(mode="json")
    return Renderer(body).render(given, date(2026, 3, 14))[0]["content"]


def test_json_in_a_template_survives():
    template = Template('Reply as {"a": {"b": 1}} or {} for {{q}}')
    assert (template.variables, template.render({"q": "x"})) == ({"q"}, 'Reply as {"a": {"b": 1}} or {} for x')


@pytest.mark.parametrize("source", ["{{doc}}", "{% if true %}{{ doc }}{% endif %}"])
@pytest.mark.parametrize("value", ["use {{doc}} here", r"D:\users\new\1", 'a < b & "c"'])
def test_a_value_is_inserted_once_and_exactly(source, value):
    assert Template(source).render({"doc": value}) == value


@given(st.text(), st.text(st.characters(codec="utf-8", exclude_characters="{}")))
def test_the_join_the_engine_and_format_agree(value, words):
    templates = Template(words + "{{ q }}"), Template(words + "{{ (q) }}"), Template(words + "{q}", "format")
    assert {template.render({"q": value}) for template in templates} == {words + value}


@given(st.lists(st.sampled_from(["{{", "}}", "{%", "%}", "{#", "#}", " q ", "|", "'", "if", "raw", "-", "(", "\n"])))
def test_any_source_is_refused_or_renders_with_the_variables_that_it_names(pieces):
    try:
        template = Template("".join(pieces))
        outcome = template.render(dict.fromkeys(template.variables, "v"))
    except RenderError as error:
        outcome = str(error)
    assert "lacks" not in outcome


@pytest.mark.parametrize("name", ["größe", " q ", "range", "dict"])
def test_these_names_are_filled(name):
    template = Template("{{" + name + "}}")
    assert (template.variables, template.render({name.strip(): "x"})) == ({name.strip()}, "x")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("{{order-id}}", 'Name the variable "order_id"'),
        ("{% if false %}{{ q | uper }}{% endif %}", 'no filter named "uper"'),
        ("{% include 'other' %}", "Compose prompts with `includes`"),
        ("{% set n = namespace(a=1) %}", "cannot carry state"),
        ("{{ ([q] * 100000000) | tojson }}", "a list cannot be repeated"),
        ("{% with a = [q, q], b = [a, a] %}{% endwith %}", "with %} is not supported"),
        pytest.param("{% set q = q + q %}" * 40, "more than 1,000 values", id="doubled"),
        pytest.param("{%- set a, b = [q, q], 1 %}{% set q = [a, a] %}" * 20, "1,000 values", id="doubled by turns"),
        pytest.param("{% for q in [[q, q]] %}" * 40 + "{% endfor %}" * 40, "1,000 values", id="doubled in loops"),
        pytest.param("{% for _ in [[loop.nextitem, loop.nextitem]] %}" * 40, "1,000 values", id="doubled by loop"),
        pytest.param("{% for in in [[in, in]] %}" * 40, "1,000 values", id="doubled as a keyword"),
        pytest.param("{% set q = [q] %}" * 50_000, "1,000 values", id="nested"),
        pytest.param("{{ q" + " + q" * 50_000 + " }}", "more than 500", id="chain"),
        pytest.param("{{ {1: {1: '}}'}}" + " + q" * 50_000 + " }}", "more than 500", id="chain after braces"),
        pytest.param("{% if q %}" + "{% elif q %}" * 50_000 + "{% endif %}", "200 elif", id="elifs"),
    ],
)
def test_these_are_refused_with_the_reason_and_the_line(source, message):
    with pytest.raises(TemplateSyntaxError, match=message) as refused:
        Template(f"one\n{source}")
    assert refused.value.line == 2


def test_a_text_can_be_built_up_step_by_step():
    assert (
        Template('{% set s = "" %}' + "{% set s = s ~ (q | upper) %}" * 200 + "{{ s }}").render({"q": "a"}) == "A" * 200
    )


def test_a_namespace_cannot_be_reached_under_another_name():
    with pytest.raises(RenderError):
        Template("{% set make = namespace %}{% set state = make(a=1) %}").render({})


def test_an_item_of_a_list_can_be_multiplied():
    assert Template("{{ prices[0] * 2 }}").render({"prices": [21]}) == "42"


def test_raw_blocks_and_comments_are_not_read_as_tags():
    assert Template("{% raw %}{{order-id}}{% endraw %}{# {% include 'x' %} #}").render({}) == "{{order-id}}"


def test_conditions_and_loops_work_with_an_optional_variable():
    source = "{% if tone %}Be {{ tone }}. {% endif %}{% for d in docs %}{{ loop.index }}={{ d.title }} {% endfor %}"
    variables = [{"name": "tone", "required": False}, {"name": "docs", "type": "list"}]
    assert render(source, variables, {"docs": [{"title": "a"}, {"title": "b"}]}) == "1=a 2=b "


@pytest.mark.parametrize(
    ("given", "message"),
    [({"limt": 1}, '"limit" is missing. Is "limt" meant'), ({"limit": "3"}, '"limit" takes the type integer')],
)
def test_a_missing_or_mistyped_variable_is_named(given, message):
    with pytest.raises(RenderError, match=message):
        render("{{ limit }}", [{"name": "limit", "type": "integer"}], given)


def test_a_missing_field_is_shown_in_its_tag():
    with pytest.raises(RenderError, match=r"\{\{ user.name \}\}"):
        Template("Hi {{ user.name }}").render({"user": {}})


def test_the_current_date_fills_itself():
    assert render("{{ current_date }}", [{"name": "current_date"}], {}) == "2026-03-14"


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("{% for a in range(9999) %}{% for b in range(9999) %}{% endfor %}{% endfor %}", "too much work"),
        ("{{ q * 1000000 }}", "too much work"),
        ("{{ q }}" * 101, "longer than the limit"),
    ],
    ids=["loops", "repeats", "size"],
)
def test_work_and_output_are_bounded(source, message):
    with pytest.raises(RenderError, match=message):
        Template(source).render({"q": "x" * 100_000})
