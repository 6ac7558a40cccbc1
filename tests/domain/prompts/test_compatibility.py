import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jsonschema import Draft202012Validator

from domain.prompts.compatibility import changes_between, least_bump
from domain.prompts.diff import diff, diff_words
from domain.prompts.schema_compatibility import schema_changes
from tests.support.contents import CONTENTS, SCHEMAS, VALUES
from tests.support.story import content

TEXT, NUMBER = {"type": "string"}, {"type": "number"}
EXAMPLE = {"input": "hi", "output": "other"}
SEARCH, GPT = {"type": "web_search_20250305"}, {"model": "gpt-4o", "output_schema": TEXT}


def bump(before, after):
    return least_bump(changes_between(content(**before), content(**after)))


def variable(**fields):
    return {"variables": [{"name": "q"} | fields]}


def fields(*required, **properties):
    return {"type": "object", "properties": properties, "required": list(required)}


def tool(schema=None, **more):
    return {"tools": [{"name": "find", "input_schema": schema or fields()} | more]}


@pytest.mark.parametrize(
    ("before", "after", "forwards", "backwards"),
    [
        ({}, variable(), "major", "major"),
        ({}, variable(required=False), "minor", "major"),
        ({}, variable(default="x"), "minor", "major"),
        (variable(), variable(default="x"), "minor", "major"),
        (variable(default="x"), variable(default="y"), "patch", "patch"),
        (variable(type="integer"), variable(type="number"), "minor", "major"),
        (variable(type="string"), variable(), "minor", "major"),
        (variable(type="string"), variable(type="list"), "major", "major"),
        (variable(choices=["a"]), variable(choices=["a", "b"]), "minor", "major"),
        (variable(choices=["a"]), variable(), "minor", "major"),
        ({}, {"messages": [{"placeholder": "history"}]}, "minor", "major"),
        ({}, {"output_format": "json"}, "major", "major"),
        ({"output_format": "json"}, {"output_schema": TEXT}, "minor", "major"),
        ({}, tool(), "minor", "major"),
        (tool(), tool(description="Finds."), "patch", "patch"),
        (tool(), tool(fields(a=TEXT)), "minor", "major"),
        (tool(), tool(fields("a", a=TEXT)), "major", "major"),
        (tool(), tool(strict=True), "minor", "major"),
        (tool(), tool(cache=True), "patch", "patch"),
        ({}, {"tools": [SEARCH]}, "minor", "major"),
        ({"tools": [SEARCH]}, {"tools": [SEARCH | {"max_uses": 2}]}, "patch", "patch"),
        ({"tools": [SEARCH]}, tool(name="web_search"), "major", "major"),
        (variable(type="string"), variable(type="content"), "minor", "major"),
        (variable(), variable(type="content"), "major", "major"),
        ({}, {"messages": [{"role": "system", "content": "Name the queue.", "cache": True}]}, "patch", "patch"),
        (GPT, GPT | {"api": "responses"}, "minor", "minor"),
        (GPT, GPT | {"output_strict": True}, "minor", "major"),
        ({}, {"output_strict": True}, "minor", "patch"),
        ({}, {"provider": "vertex"}, "minor", "minor"),
        ({}, {"examples": [EXAMPLE]}, "minor", "patch"),
        ({}, {"model": "claude-sonnet-4-5"}, "minor", "minor"),
        ({}, {"parameters": {"temperature": 0.2}}, "patch", "patch"),
        ({}, {"text": "Other words."}, "patch", "patch"),
        ({"parameters": {"top_p": 1}}, {"parameters": {"top_p": 1.0}}, None, None),
    ],
)
def test_the_least_bump_follows_from_the_contract(before, after, forwards, backwards):
    assert (bump(before, after), bump(after, before)) == (forwards, backwards)


@pytest.mark.parametrize(
    ("before", "after", "forwards", "backwards"),
    [
        (fields(), fields(a=TEXT), "minor", "major"),
        (fields(a=TEXT), fields("a", a=TEXT), "minor", "major"),
        (fields(a=TEXT), fields(a=NUMBER), "major", "major"),
        (NUMBER, {"type": "integer"}, "minor", "major"),
        ({"type": ["string", "null"]}, TEXT, "minor", "major"),
        ({"enum": ["a", "b"]}, {"enum": ["a"]}, "minor", "major"),
        ({"enum": ["a", "b"]}, {"enum": ["b", "a"]}, "patch", "patch"),
        ({"enum": [1]}, {"enum": [True]}, "major", "major"),
        ({"maximum": 9}, {"maximum": 1}, "minor", "major"),
        ({"pattern": "a"}, {"pattern": "b"}, "major", "major"),
        ({"items": fields()}, {"items": fields(a=TEXT)}, "minor", "major"),
        ({"$defs": {"A": fields()}}, {"$defs": {"A": fields(a=TEXT)}}, "minor", "major"),
        (fields(), fields() | {"additionalProperties": False}, "minor", "major"),
        (TEXT, TEXT | {"description": "A queue."}, "patch", "patch"),
        (fields(description=TEXT), fields(description=NUMBER), "major", "major"),
        ({"$defs": {"A": {"required": 1}}}, {"$defs": {"A": {"required": 2}}}, "major", "major"),
        ({"oneOf": [TEXT]}, {"oneOf": [TEXT, NUMBER]}, "major", "major"),
        ({"not": {"$ref": "#/items"}, "items": {}}, {"not": {"$ref": "#/items"}, "items": TEXT}, "major", "major"),
    ],
)
def test_an_output_schema_may_admit_less_but_not_more(before, after, forwards, backwards):
    before, after = {"output_schema": before}, {"output_schema": after}
    assert (bump(before, after), bump(after, before)) == (forwards, backwards)


@settings(max_examples=200)
@given(SCHEMAS, SCHEMAS, st.lists(VALUES, min_size=5, max_size=5))
def test_without_a_major_bump_every_new_output_fits_the_old_schema(before, edit, outputs):
    after = before | edit
    is_major = any(bump == "major" for bump, _ in schema_changes(before, after))
    old, new = Draft202012Validator(before), Draft202012Validator(after)
    assert is_major or all(old.is_valid(output) for output in outputs if new.is_valid(output))


@given(CONTENTS, CONTENTS, st.sampled_from(["messages", "variables", "examples", "parameters", "tools"]))
def test_there_are_changes_only_when_the_hash_differs(before, other, key):
    after = before.but(**{key: getattr(other, key)})
    assert bool(changes_between(before, after)) == (before.hash() != after.hash())


def test_a_diff_is_by_words():
    spans = diff_words("Name the big queue.\nBe brief.", "Name one small queue.\nBe brief.")
    assert [(span.kind, span.text) for span in spans] == [
        ("same", "Name "),
        ("removed", "the big"),
        ("added", "one small"),
        ("same", " queue.\nBe brief."),
    ]


@given(st.text("ab \n.語"), st.text("ab \n.語"))
def test_both_texts_can_be_rebuilt_from_a_diff(before, after):
    spans = diff_words(before, after)
    assert "".join(span.text for span in spans if span.kind != "added") == before
    assert "".join(span.text for span in spans if span.kind != "removed") == after


def test_an_inserted_message_does_not_shift_the_comparison():
    system, user = {"role": "system", "content": "Sort."}, {"role": "user", "content": "Go."}
    after = content(messages=[system, {"placeholder": "history"}, user | {"content": "Go on."}])
    found = diff(content(messages=[system, user]), after).messages
    assert [(part.status, part.before, part.after) for part in found] == [
        ("same", 0, 0),
        ("added", None, 1),
        ("changed", 1, 2),
    ]
