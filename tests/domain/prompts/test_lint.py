import pytest

from domain.prompts.content import About
from domain.prompts.lint import lint
from domain.prompts.lint.requests import estimate_tokens
from tests.support.story import content

SCHEMA = {"type": "object", "properties": {"queue": {"enum": ["billing"]}}}
# Built here, so that no scanner takes this file for a leak.
KEY = "sk-ant-" + "api03-" + "aB3" * 10


def found(severity, *text, about=None, **fields):
    issues = lint(content(*text, **fields), About(**about or {}))
    return "\n".join(str(issue) for issue in issues if issue.severity == severity)


def test_a_sound_version_has_no_issues():
    body = content("Sort {{ q }}.", variables=[{"name": "q"}], output_schema=SCHEMA, parameters={"max_tokens": 9})
    assert lint(body, About(token_budget=100)) == []


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"text": "{{ tickets }}", "variables": [{"name": "ticket"}]}, 'not under variables. Did you mean "ticket"?'),
        ({"text": "{% if %}"}, "not valid Jinja"),
        ({"variables": [{"name": "q"}, {"name": "q"}]}, '"q" is under variables more than once'),
        ({"output_schema": {"type": "text"}}, "output_schema.type: not a valid JSON Schema"),
        ({"output_schema": {"$ref": "other.json"}}, "no other is fetched"),
        ({"output_schema": {"properties": {"default": {"$ref": "#/nowhere"}}}}, "not a valid part of this schema"),
        ({"output_schema": {"$ref": "#/x", "x": {"type": "text"}}}, "not a valid part of this schema"),
        ({"output_schema": {"pattern": "(?=a)"}}, "not a valid RE2 pattern"),
        ({"tools": [{"name": "f", "input_schema": {"required": "a"}}]}, "input_schema.required: not a valid"),
        ({"output_schema": SCHEMA, "examples": [{"input": "a", "output": {"queue": "x"}}]}, "does not fit the output"),
        ({"output_schema": SCHEMA, "examples": [{"input": "a", "output": "billing"}]}, "is not JSON"),
        ({"output_schema": {"$ref": "#"}, "examples": [{"input": "a", "output": 1}]}, "refers to itself without end"),
        ({"parameters": {"max_tokens": "many"}}, "max_tokens must be a whole number"),
        ({"parameters": {"stop": "\ud800"}}, "half of a surrogate pair"),
        ({"text": "x" * 1_000_001}, "larger than the limit of 1 MB"),
    ],
)
def test_these_are_errors(fields, message):
    assert message in found("error", **fields)


def test_an_example_must_give_the_variables_of_the_user_message():
    question = {"messages": [{"role": "user", "content": "{{ q }}"}], "variables": [{"name": "q"}]}
    assert 'the variable "q" is missing' in found("error", **question, examples=[{"input": {}, "output": "a"}])


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"variables": [{"name": "q"}]}, 'no message uses the variable "q"'),
        ({"text": "Sort {q}."}, "set `syntax: format`"),
        ({"parameters": {"temperature": 0}}, "is not sent to anthropic"),
        ({"parameters": {"max_token": 5}}, 'Did you mean "max_tokens"?'),
        ({"text": " "}, "this message is empty"),
        ({"model": None}, "there is no model"),
    ],
)
def test_these_are_only_warnings(fields, message):
    assert (message in found("warning", **fields), found("error", **fields)) == (True, "")


def test_the_token_budget_has_a_tenth_of_slack():
    assert estimate_tokens(content("x" * 440)) == 110
    assert found("error", "x" * 440, about={"token_budget": 100}) == ""
    assert "about 111 tokens, by an offline estimate" in found("error", "x" * 444, about={"token_budget": 100})


@pytest.mark.parametrize(
    ("secret", "kind"),
    [
        ("4111 1111 1111 1111", "card_number"),
        ("5555-5555-5555-4444", "card_number"),
        ("378282246310005", "card_number"),
        ("123-45-6789", "social_security_number"),
        (KEY, "api_key"),
        ("AKIA" + "ABCD2345" * 2, "api_key"),
    ],
)
def test_personal_data_and_secrets_are_refused_and_not_repeated(secret, kind):
    message = found("error", examples=[{"input": f"Mine is {secret}.", "output": "ok"}])
    assert kind in message
    assert secret not in message
    assert found("error", secret, about={"allow_in_text": [kind]}) == ""


@pytest.mark.parametrize(
    "text",
    ["4111 1111 1111 1112", "0.4111111111111111", "000-12-3456", "2026-03-14", "1700000000004", "sk-" + "X" * 30],
)
def test_look_alikes_pass(text):
    assert found("error", text) == ""
