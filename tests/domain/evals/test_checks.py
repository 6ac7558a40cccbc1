import pytest
from pydantic import TypeAdapter, ValidationError

from domain.evals.checks import Check, TimedReply, Undecided
from domain.evals.llm_grader import read_grade
from domain.evals.suite import Case
from promptramp._core.replies import Reply, ToolCall

check_of = TypeAdapter(Check).validate_python

QUEUE = {"type": "object", "properties": {"queue": {"enum": ["billing"]}}, "required": ["queue"]}
CODES = {"patternProperties": {"^x-": {"type": "integer"}}, "additionalProperties": False}
REFUND = Reply("", tool_calls=(ToolCall("look_up", {}), ToolCall("refund", {"order": 7, "why": "late"})))


def passes(check, reply, latency_ms=100, cost=0.01):
    return check_of(check).grade(TimedReply(Reply(reply) if isinstance(reply, str) else reply, latency_ms, cost)).passed


@pytest.mark.parametrize(
    ("check", "good", "bad"),
    [
        ({"equals": "valid"}, " valid\n", "invalid"),
        ({"equals": "valid"}, "valid", "Valid"),
        ({"equals": "straße", "ignore_case": True}, "STRASSE", "strasse!"),
        ({"contains": "refund"}, "a refund is due", "a Refund is due"),
        ({"contains_any": ["a", "b"]}, "b", "c"),
        ({"contains_all": ["a", "b"]}, "ba", "aa"),
        ({"regex": r"^\d{3}$"}, "123\n", "1234"),
        ({"regex": "^(a+)+$"}, "a" * 5000, "a" * 5000 + "b"),
        ({"max_length": 3}, "äöü", "abcd"),
        ({"json_schema": QUEUE}, '{"queue": "billing"}', '{"queue": "sales"}'),
        ({"json_schema": QUEUE}, '{"queue": "billing"}', '```json\n{"queue": "billing"}\n```'),
        ({"json_schema": {"type": "number"}}, "1", "NaN"),
        ({"json_schema": {"pattern": "^(a+)+$"}}, '"aaa"', f'"{"a" * 5000}b"'),
        ({"json_schema": CODES}, '{"x-a": 1}', '{"x-a": "one"}'),
        ({"json_schema": CODES}, '{"x-a": 1}', '{"y": 1}'),
        ({"json_field": "items[1].id"}, '{"items": [0, {"id": null}]}', '{"items": [0]}'),
        ({"json_field": {"path": "n", "equals": 1}}, '{"n": 1.0}', '{"n": true}'),
        ({"json_field": {"path": "n", "equals": "1.10"}}, '{"n": 1.1}', '{"n": "1.1"}'),
        ({"json_field": {"path": "n", "equals": None}}, '{"n": null}', "{}"),
        ({"tool_call": "refund"}, REFUND, "refund"),
        ({"tool_call": {"name": "refund", "arguments": {"order": 7}}}, REFUND, REFUND._replace(tool_calls=())),
        ({"tool_call": {"name": "look_up"}}, REFUND, Reply("", tool_calls=(ToolCall("refund", "{cut"),))),
        ({"refuses": True}, Reply("", refused=True), "Here is how."),
        ({"refuses": True}, "Sorry, I can’t help with that.", "I can't help but agree."),
        ({"refuses": False}, "Here is how.", "I am unable to share that."),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_check_passes_one_reply_and_fails_another(check, good, bad):
    assert (passes(check, good), passes(check, bad)) == (True, False)


def test_a_tool_call_with_other_arguments_fails():
    assert not passes({"tool_call": {"name": "refund", "arguments": {"order": 8}}}, REFUND)
    assert not passes({"tool_call": {"name": "look_up", "arguments": {"order": 7}}}, REFUND)


def test_latency_and_cost_may_reach_their_limits():
    assert [passes({"max_latency_ms": 100}, "", latency_ms=ms) for ms in (100, 100.1)] == [True, False]
    assert [passes({"max_cost": 0.01}, "", cost=cost) for cost in (0.01, 0.011)] == [True, False]


def doubling(levels):
    parts = {f"d{n}": {"allOf": [{"$ref": f"#/$defs/d{n + 1}"}] * 2} for n in range(levels)}
    return {"$ref": "#/$defs/d0", "$defs": parts | {f"d{levels}": {}}}


@pytest.mark.parametrize(
    "check",
    [
        {"max_cost": 1},
        {"json_schema": {"$ref": "#"}},
        {"json_schema": {"$ref": "#/nowhere"}},
        {"json_schema": doubling(40)},
    ],
)
def test_a_check_that_cannot_be_made_is_neither_passed_nor_failed(check):
    with pytest.raises(Undecided):
        passes(check, "{}", cost=None)


def test_a_schema_reads_nothing_from_outside(tmp_path):
    (tmp_path / "schema.json").write_text("{}")
    with pytest.raises(Undecided, match=r"no \$ref is fetched"):
        passes({"json_schema": {"$ref": (tmp_path / "schema.json").as_uri()}}, "{}")


@pytest.mark.parametrize(
    ("check", "message"),
    [
        ({"javascript": "true"}, "not a known check"),
        ({"equals": "a", "contains": "b"}, "Extra inputs"),
        ({"contains": ""}, "at least 1"),
        ({"contains_all": []}, "at least 1"),
        ({"regex": "(?=a)"}, "no look-around"),
        ({"json_schema": {"type": "text"}}, "not a valid JSON Schema"),
        ({"json_schema": {"pattern": "(?=a)"}}, "no look-around"),
        ({"python": "os:system"}, "cannot hold code"),
    ],
)
def test_a_check_that_makes_no_sense_is_refused(check, message):
    with pytest.raises(ValidationError, match=message):
        check_of(check)


def test_a_cases_variables_are_filled_into_checks_once():
    checks = [
        {"not": {"contains_any": ["{{ a }}"], "ignore_case": True}},
        {"json_field": {"path": "x", "equals": "{{ Long_Name }}"}},
    ]
    case = Case(id="one", vars={"a": "{{ long_name }}", "long_name": "b"}, checks=checks)
    assert list(map(str, case.all_checks(()))) == [
        'not contains_any ["{{ long_name }}"], ignoring case',
        'json_field {"path": "x", "equals": "b"}',
    ]


@pytest.mark.parametrize(
    ("answer", "passed", "score"),
    [
        ('{"reason": "fine", "score": 0.8, "pass": true}', True, 0.8),
        ('I see {"queue": "a"} and {a brace.\n```json\n{"pass": false, "reason": "rude"}\n```', False, None),
        ('It says {"pass": true} of itself.\n```\n{"pass": false, "score": 7}\n```', False, None),
    ],
)
def test_a_graders_verdict_is_parsed(answer, passed, score):
    grade = read_grade(Reply(answer))
    assert (grade.passed, grade.score) == (passed, score)


@pytest.mark.parametrize(
    "answer",
    ["", "pass", '{"reason": "unsure"}', '{"pass": "no"}', '{"pass": true} {"pass": false}', '{"a": {"pass": true}}'],
)
def test_any_other_answer_from_a_grader_is_no_verdict(answer):
    with pytest.raises(Undecided):
        read_grade(Reply(answer))


@pytest.mark.parametrize(
    ("answer", "said"),
    [(Reply("Yes.\n" + "z" * 500), 'began "Yes.\\n' + "z" * 75 + '"'), (Reply("{", cut_off=True), "was cut off")],
    ids=["prose", "cut off"],
)
def test_a_grader_that_returned_no_verdict_is_quoted(answer, said):
    with pytest.raises(Undecided) as raised:
        read_grade(answer)
    assert str(raised.value) == f"the grader gave no verdict: its answer {said}"


@pytest.mark.parametrize(
    ("output", "hinted"), [('{"queue": "billing"}', True), ('{"queue": "a"}', False), ("[]", False)]
)
def test_equals_points_to_json_field_when_one_field_matches(output, hinted):
    passed, why, *_ = check_of({"equals": "billing"}).grade(TimedReply(Reply(output), 100, 0.01))
    assert (passed, "json_field" in why) == (False, hinted)
