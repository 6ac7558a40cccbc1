"""Runs hostile templates and schemas under a memory limit, and prints each outcome. A test starts it as a child."""

import json
import random
import resource

from domain.evals.suite import Suite
from domain.prompts.content import About
from domain.prompts.lint import lint
from promptramp._core import render_budget
from promptramp._core.jinja_costs import ALLOWED
from promptramp._core.json_schema import check_schema, violation
from promptramp._core.regex import matches
from promptramp._core.rendering import Renderer
from promptramp._core.templates import Template
from tests.support.story import content

HUGE = 4_000_000_000
VALUES = {"s": "ab\n" * 100_000, "xs": list(range(3_000)), "d": {"text": "x" * 3_000_000}, "n": HUGE}
FOREVER = "{% for a in xs %}{% for b in xs %}@{% endfor %}{% endfor %}"

TEMPLATES = [
    *(
        f"{{{{ {expression} }}}}"
        for expression in (
            f'"{{:{HUGE}}}".format(1)',
            f'"{{:x>{HUGE}}}".format(1)',
            f'"{{:.{HUGE}f}}".format(1.5)',
            '"{:.70000f}".format(1.5) * n',
            '("{:" ~ n ~ "}").format(1)',
            '("{0}" * 100000).format(s)',
            f'"%{HUGE}s" | format(1)',
            f'"%(a){HUGE}s" | format(a=1)',
            f'"%{HUGE}s" % 1',
            f'["%{HUGE}s"] | map("for" ~ "mat", 1) | list',
            f'[["%{HUGE}s"]] | map("map", "format", 1) | list',
            'xs | map("center", n) | list',
            "xs * 40000000",
            "40000000 * (1,)",
            "'a' * 99999999 ~ 'a' * 99999999",
            "[" + "'a' * 99999999, " * 50 + "]",
            "9 ** 9 ** 99",
            "range(n) | list",
            "s | indent(n)",
            "s | indent(width=s)",
            "s | replace('', s)",
            "s.replace('a', s)",
            "s | join(s)",
            "s.join(s)",
            "s | wordwrap(width=1, wrapstring=s)",
            "xs | batch(n, s)",
            "xs | slice(100000, s) | string",
            "xs | map(attribute='a', default=d.text) | join",
            "xs | map('default', d) | map('string') | sum(start='')",
            "d.text | trim('y' * 1000000 ~ 'x')",
            "(d.text * 10).split('')",
            "[d] | sort(attribute='text,' * 10000)",
            "xs.extend(xs)",
            "{'get': xs.extend}.get(xs)",
            "d.fromkeys(xs, s) | string",
            "(" * 200 + "1" + ")" * 200,
        )
    ),
    "{% set range = xs.extend %}{{ range(xs) }}",
    f"{{% filter format(1) %}}%{HUGE}s{{% endfilter %}}",
    f"{{% set a | trim | format(1) %}}%{HUGE}s{{% endset %}}",
    f'{{% raw %}}{{%\xa0endraw %}}{{# {{% endraw %}}{{{{ "{{:{HUGE}}}".format(1) }}}} #}}',
    "{% set s = s | replace('a', 'aaaa') %}" * 30,
    "{% set s %}{{ s }}{{ s }}{% endset %}" * 30,
    "{% set xs = xs | zip(xs) %}" * 8 + "{{ xs }}" * 10,
    ("{% set xs = xs" + " | zip" * 60 + " %}") * 500,
    ("{% set xs = xs" + " | chain" * 60 + " %}") * 500,
    "{% set xs = xs" + " | batch(1)" * 60 + " %}" + "{% set xs = xs | batch(1) %}" * 500,
    "".join(f"{{% set v{index} = d.text %}}" for index in range(1_000)),
    "{% if s %}" * 2_000,
    '{{ \\" }}' * 100_000,
    FOREVER.replace("@", "{% if d.text %}{% endif %}"),
    FOREVER.replace("@", "{{ s[:1] }}"),
    FOREVER.replace("@", "{{ xs }}"),
]


def doubling(keyword):
    def level(index):
        below = {"$ref": f"#/$defs/{index + 1}"}
        return {keyword: [below, below] if keyword == "allOf" else {"a": below, "b": below}}

    return {"$defs": {str(index): level(index) for index in range(40)} | {"40": {}}, "$ref": "#/$defs/0"}


def linted(**fields):
    if errors := [str(issue) for issue in lint(content(**fields), About()) if issue.severity == "error"]:
        raise ValueError(errors[0])


def repeated(messages, text):
    body = content(variables=[{"name": "s"}]).model_dump(mode="json")
    Renderer(body | {"messages": [body["messages"][0] | {"content": text}] * messages}).render(VALUES)


OTHERS = {
    "references": lambda: violation(doubling("allOf"), {}),
    "unevaluated references": lambda: violation(
        {"unevaluatedProperties": False} | doubling("dependentSchemas"), {"a": 1, "b": 1}
    ),
    "unevaluated items": lambda: violation({"unevaluatedItems": False, "contains": {}}, [0] * 300_000),
    "quoted values": lambda: violation({"anyOf": [False] * 2_000}, "x" * 1_000_000),
    "distinct names": lambda: check_schema({"required": [[index] for index in range(50_000)] + [1]}),
    "linted names": lambda: linted(output_schema={"required": [[index] for index in range(50_000)] + [1]}),
    "pattern": lambda: matches("[ab]*a" + "[ab]{1000}" * 30 + "c", "ab" * 500_000),
    "one value many times": lambda: repeated(1, "{{ s }}" * 20_000),
    "many messages": lambda: repeated(500, "{% set a = s * 50 %}"),
    "many checks": lambda: Suite(cases=[{"id": "a", "checks": [{"contains": "{{ 'a' * 9000000 }}"}] * 500}]),
    "many cases": lambda: Suite(
        checks=[{"contains": "{{ 'a' * 9000000 }}"}], cases=[{"id": str(index)} for index in range(2_000)]
    ),
}


def generated(count):
    """Yields chains of every allowed filter and method, over large operands."""
    choose = random.Random(12).choice
    operands = ["s", "n", "xs", "d", "''", "100000", f"'%{HUGE}s{{:{HUGE}}}'", "[s, s]", "'indent'", "'in'"]
    steps = [f"|{name}" for name in ALLOWED["filter"]] + [f".{name}" for name in ALLOWED["method"]] + ["*", "~", "+"]
    for _ in range(count):
        code = choose(operands)
        for _ in range(choose((1, 2))):
            code = f"({code}){choose(steps)}({', '.join(choose(operands) for _ in range(choose((0, 1, 1, 2))))})"
        yield f"{{{{ {code} }}}}"


def outcome(run):
    try:
        run()
    except ValueError as error:  # RenderError is one
        return f"refused: {error}"[:300]
    return "done"


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30))
    resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
    check_schema({})  # imports jsonschema, before time is short
    render_budget.MAX_SECONDS = 0.2
    for kind, sources in (("hostile", TEMPLATES), ("generated", generated(400))):
        for source in sources:
            print(json.dumps([kind, source[:100], outcome(lambda s=source: Template(s).render(VALUES))]), flush=True)
    for name, run in OTHERS.items():
        print(json.dumps(["other", name, outcome(run)]), flush=True)
