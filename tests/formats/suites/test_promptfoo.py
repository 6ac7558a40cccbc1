"""Tests reading promptfoo's tests as suites."""

import json

import pytest

from formats.parsing.diagnostics import FileError
from formats.suites.reader import load_suite


def checks_of(case):
    return [check.model_dump(mode="json", exclude_defaults=True) for check in case.all_checks(())]


@pytest.mark.parametrize(
    ("cell", "check"),
    [
        ("Paris", {"equals": "Paris"}),
        ("note: Paris", {"equals": "note: Paris"}),
        ("contains: {{city}}", {"contains": "Paris"}),
        ("not-icontains:rome", {"not": {"contains": "rome", "ignore_case": True}}),
        ("contains-any: a, b\\,c", {"contains_any": ["a", "b,c"]}),
        ("icontains-all:a,b", {"contains_all": ["a", "b"], "ignore_case": True}),
        ("starts-with:a.b ü\nc", {"regex": "\\Aa\\.b\\ ü\\\nc"}),
        ("regex:^P", {"regex": "^P"}),
        ("is-json", {"json_schema": {}}),
        ("is-json:required: [a]", {"json_schema": {"required": ["a"]}}),
        ("is-refusal", {"refuses": True}),
        ("grade:Names {{city}}", {"judge": "Names Paris"}),
        ("latency(500)", {"max_latency_ms": 500}),
        ("cost(0.01)", {"max_cost": 0.01}),
    ],
)
def test_an_expected_cell_is_the_check_that_it_is_in_promptfoo(write, cell, check):
    suite = load_suite(write("tests.csv", f'city,__expected\nParis,"{cell}"\n'))

    assert checks_of(suite.cases[0]) == [check]


def test_a_tables_other_headings_give_ids_and_tags(write):
    text = "q,note,__expected1,__expected2,__description,__metadata:area,__metadata:tags[]\n"
    (case,) = load_suite(write("tests.csv", text + 'Hi,,a,contains:b,Greets,sales,"safety,x"')).cases

    assert (case.id, case.vars, len(case.checks)) == ("Greets", {"q": "Hi", "note": ""}, 2)
    assert case.tags == ("area:sales", "safety", "x")


def test_yaml_and_json_lines_give_the_same_cases_and_a_list_gives_one_for_each_value(write):
    test = {
        "description": "Codes",
        "vars": {"code": ["010", "no"]},
        "assert": [{"type": "equals", "value": "{{code}}"}],
    }
    yaml = "- description: Codes\n  vars: {code: [010, no]}\n  assert: [{type: equals, value: '{{code}}'}]"

    suite = load_suite(write("tests.yaml", yaml))

    assert suite == load_suite(write("tests.jsonl", json.dumps(test)))
    assert [checks_of(case) for case in suite.cases] == [[{"equals": "010"}], [{"equals": "no"}]]


def test_a_configurations_default_test_applies_to_every_test(write):
    default = {"vars": {"a": "1", "b": "1"}, "assert": [{"type": "assert-set", "assert": [{"type": "is-json"}]}]}

    suite = load_suite(
        write("config.yaml", {"providers": ["x"], "defaultTest": default, "tests": [{"vars": {"b": "2"}}]})
    )

    assert (len(suite.checks), suite.cases[0].vars) == (1, {"a": "1", "b": "2"})


@pytest.mark.parametrize(
    ("file", "text", "cause"),
    [
        ("t.csv", "q,__expected\na,b\nc,fn:output.length > 1", 't.csv:3: the check "javascript" cannot be run'),
        ("t.csv", "q,__expected\na,not-similar(0.8):b", 't.csv:2: the check "similar" cannot be run'),
        ("t.csv", "q,__expected\na,python:True", 't.csv:2: the check "python" cannot be run'),
        ("t.csv", "q,__expected\na,file://check.js", "t.csv:2: file://check.js is not read or run"),
        ("t.csv", "q,__expected,__prefix\na,b,c", 't.csv:2: "__prefix" changes how'),
        ("t.csv", "q,__expected1,_expected2\na,b,c", 't.csv:2: "_expected2" would be a variable'),
        ("t.csv", "q,__expected\na,b\nc,", "t.csv:3: this case has no check"),
        ("t.csv", "q,__expected\na,regex:(?=b)", "t.csv:2: "),
        ("t.jsonl", '\n{"assert": [{"type": "webhook", "value": "x"}]}', 't.jsonl:2: the check "webhook"'),
        ("t.yaml", "- assert:\n  - {type: is-json}\n  - {type: javascript}", 't.yaml:3: the check "javascript"'),
        ("t.yaml", "- assert:\n  - {type: equals, value: a, transform: x}", 't.yaml:2: "transform" changes how'),
        ("t.yaml", "- assert:\n  - {type: llm-rubric, value: a, threshold: 1}", 't.yaml:2: "threshold" changes how'),
        ("t.yaml", "- assert: [{type: equals, value: a, weight: 0}]", "t.yaml:1: an assertion of weight 0"),
        ("t.yaml", "- assert: [{type: is-json}]\n  vars: {a: 'file://a.txt'}", "t.yaml:2: file://a.txt is not read"),
        ("t.yaml", "- assert: [{type: is-json}]\n  provider: other", 't.yaml:2: "provider" changes how'),
        ("t.yaml", "tests: file://tests.csv", "t.yaml:1: tests in another file"),
    ],
)
def test_what_cannot_be_run_is_refused_by_name_and_line(write, file, text, cause):
    with pytest.raises(FileError) as refused:
        load_suite(write(file, text))

    assert cause in str(refused.value)


def test_a_promptfoo_file_is_a_manifests_suite(cli, model, write):
    write("tests.csv", "word,__expected\nbilling,icontains:BILL\nother,billing\n")
    manifest = {
        "name": "p",
        "model": "claude-haiku-4-5",
        "template": "say {{word}}",
        "evaluation": {"suite": "tests.csv"},
    }

    report = cli("eval", write("p.yaml", manifest), "--json").json

    assert (report["passed"], report["failed"]) == (1, 1)
