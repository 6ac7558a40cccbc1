import json
import re
import subprocess
import sys
from pathlib import Path

import minijinja
import pytest

from domain.evals.suite import Suite
from domain.prompts.content import About
from domain.prompts.lint import lint
from domain.prompts.lint.templates import used_variables
from promptramp import RenderError
from promptramp._core.jinja_costs import ALLOWED
from promptramp._core.json_schema import violation
from promptramp._core.rendering import Renderer
from promptramp._core.templates import Template, as_text
from tests.support.story import content

VALUES = {"s": "a b\nc", "n": 3, "f": 2.345, "xs": [3, 1, 2], "d": {"k": "v"}, "ds": [{"k": "x"}, {"k": "y"}]}


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on address space")
def test_hostile_inputs_are_refused_within_limits_on_memory_and_time():
    child = subprocess.run(
        [sys.executable, "-m", "tests.promptramp.core.hostile_inputs"],
        cwd=Path(__file__).parents[3],
        capture_output=True,
        text=True,
        timeout=300,
        check=False,
    )
    assert child.returncode == 0, child.stdout[-500:] + child.stderr[-2000:]
    outcomes = [json.loads(line) for line in child.stdout.splitlines()]
    assert [name for kind, name, outcome in outcomes if kind != "generated" and outcome == "done"] == []
    others = [why for kind, _, why in outcomes if kind == "other"]
    assert [why for why in others if not re.search("too much work|longer than the limit|too large", why)] == []
    assert sum(outcome == "done" for _, _, outcome in outcomes) > 20


@pytest.mark.parametrize(
    "source",
    [
        '{{ "-" * 40 }} {{ n * 2 + 1 }} {{ 2 ** n // 3 % 2 }} {{ -n | abs }} {{ s ~ n ~ xs }} {{ xs + [n] }}',
        '{{ "{:.2f} {k:>4}".format(f, **d) }} {{ "%.1f" | format(f) }} {{ "Phone: 5551234567 {}".format(n) }}',
        "{{ s | indent(2) | replace('a', 'bb') }} {{ xs | sort | join(', ') }} {{ ', '.join(s.split()) }}",
        "{{ ds | map(attribute='k') | map('upper') | select('in', 'XZ') | list }} {{ 'k' in d }} {{ n is not odd }}",
        "{% for x in range(n) if x %}{{ loop.cycle('a', 'b') }}{{ ',' if not loop.last }}{% endfor %}",
        "a \n{%- set t | trim %} {{ s[:3] }} {% endset -%}\n {% filter upper %}{{ t }}{{ d.get('k') }}{% endfilter %}",
        "{{ ('a' if not n) ~ 'b' }} {{ d.absent is string }} {{ (s | safe) | e }} {{ xs.0 }} {{ 1e2 }}",
    ],
)
def test_metering_does_not_change_what_the_engine_writes(source):
    engine = minijinja.Environment(undefined_behavior="strict", finalizer=as_text)
    assert Template(source).render(VALUES) == engine.render_str(source, **VALUES)


def test_a_long_list_of_long_documents_renders():
    source = "{% for d in ds %}{{ loop.index }}/{{ ds | length }} {{ d.text | trim | indent(2) }}{% endfor %}"
    assert len(Template(source).render({"ds": [{"text": "word " * 1_000}] * 1_000})) > 5_000_000


def test_every_allowed_filter_and_test_exists():
    for kind in ("filter", "test"):
        for name in filter(str.isidentifier, ALLOWED[kind]):
            assert minijinja.eval_expr(f"name is {kind}", name=name), name


@pytest.mark.parametrize(
    ("expression", "cause"),
    [
        ("q.append(1)", 'no method named "append"'),
        ("q | map('center', 9)", 'no filter named "center"'),
        ("q['pop']()", "called by its name"),
    ],
)
def test_an_unbounded_construct_is_a_lint_error_and_a_stored_one_fails_to_render(expression, cause):
    body = content(f"{{{{ 1 +\n 1 }}}}\n{{{{ {expression} }}}}", variables=[{"name": "q"}])
    [issue] = (issue for issue in lint(body, About()) if issue.severity == "error")
    assert (issue.line, cause in issue.message, issue.once_published().severity) == (3, True, "warning")
    assert used_variables(body) == {"q"}  # inferred variables are part of the hash
    with pytest.raises(RenderError, match=cause):
        Renderer(body.model_dump(mode="json"))


def test_a_stored_suite_loads_with_a_check_that_a_new_suite_cannot_have():
    data = {"cases": [{"id": "a", "vars": {"q": ["x"]}, "checks": [{"equals": "{{ q.pop() }}"}]}]}
    with pytest.raises(ValueError, match='no method named "pop"'):
        Suite.model_validate(data)
    with pytest.raises(RenderError, match='no method named "pop"'):
        Suite.stored(data).cases[0].all_checks(())


def test_a_render_that_is_too_large_names_its_line():
    with pytest.raises(RenderError, match="line 2 of the template failed: it does too much work"):
        Template("\n{{ 'a' * 50000000 }}").render({})


@pytest.mark.parametrize(
    ("items", "are_unique"),
    [([1, True, "1", [1], {"a": 1}], True), ([1, 1.0], False), ([{"a": 1, "b": 2}, {"b": 2, "a": 1}], False)],
)
def test_unique_items_compares_as_json_schema_does(items, are_unique):
    assert (violation({"uniqueItems": True}, items) is None) == are_unique
