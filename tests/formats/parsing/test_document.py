"""Tests parsing and validating YAML and JSON documents."""

import json
from io import StringIO
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from ruamel.yaml import YAML

from domain.common.value import Text, Value
from formats.parsing.diagnostics import FileError
from formats.parsing.document import parse_document
from formats.parsing.source_positions import Malformed
from formats.parsing.yaml_depth import refuse_deep_nesting

JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text("abc ", max_size=3), inner, max_size=3),
    max_leaves=10,
)


class Row(Value):
    expected: Text
    count: int = 0


class Sheet(Value):
    rows: tuple[Row, ...]


def parse(text, name="f.yaml"):
    return parse_document(text, Path(name), 1_000_000)


def sheet(text, name="f.yaml"):
    document = parse(text, name)
    return document.validate(Sheet, document.data)


@pytest.mark.parametrize("written", ["no", "Yes", "010", "1.10", "true", "0x1F", "1e3", "2026-01-02", "12:30", "null"])
def test_where_text_is_meant_a_scalar_is_kept_as_written(written):
    assert sheet(f"rows: [{{expected: {written}, count: 010}}]").rows == (Row(expected=written, count=10),)


def test_a_json_number_is_kept_as_written_too():
    assert sheet('{"rows": [{"expected": 1.10}]}', "f.json").rows[0].expected == "1.10"


def test_a_free_form_value_stays_text_unless_it_reads_the_same():
    found = parse("vars: {a: 010, b: 1.10, c: 7, d: true, e: [True, 0.5], f: }").as_written(["vars"])
    assert found == {"a": "010", "b": "1.10", "c": 7, "d": True, "e": ["True", 0.5], "f": None}


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("rows:\n  - expected: a\n  - expected: b\n    cuont: 1", "f.yaml"),
        ('{"rows":\n[{"expected": "a"},\n{"expected": "b",\n"cuont": 1}]}', "f.json"),
    ],
)
def test_an_unknown_key_has_its_line_and_a_suggestion(text, name):
    with pytest.raises(FileError) as raised:
        sheet(text, name)
    assert str(raised.value) == f'{name}:4: "rows[1].cuont" is not a known key. Did you mean "count"?'


def test_anchors_and_merges_work():
    assert parse("a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}\nc: *a\n---\n").data["b"] == {"x": 1, "y": 3}


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}]\n" for n in range(30))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\na: 2", ':2: the key "a" is repeated from line 1'),
        ('{"a": {"a": 1},\n"a": 2}', ':2: the key "a" is repeated'),
        ("a:\n\tb: 1", ":2: not valid YAML: it is indented with a tab"),
        ("a: 1\nb: {{ name }}", ":2: a key must be text. Text that starts with"),
        ('a: "open\nb: 1\n', ":1: not valid YAML: a quote or bracket"),
        ("a: 1\n---\nb: 2", ":2: a second document"),
        ("a: !!python/name:os.getcwd x", "is not supported"),
        ("a: &a [*a]", "names no anchor"),
        ("a: 1\nb: \x1b", ":2: YAML cannot hold the control character U.001B"),
        ('{"NaN": 1,\n"a": NaN}', ":2: this number is not finite"),
        ("```yaml\na: 1\n```", ":1: not valid YAML: this line is a Markdown fence"),
        ("a:\xa01\nb: 2", "has a no-break space after it"),
        ("a:\xa01\n# note\n\nb: 2", "has a no-break space after it"),
        pytest.param(BOMB, "aliases expand past the limit of 1 MB", id="aliases"),
        pytest.param("a: " + "[" * 64 + "]" * 64, "limit of 64 levels", id="yaml depth"),
        pytest.param("[" * 65 + "]" * 65, "limit of 64 levels", id="json depth"),
        pytest.param("[" * 500_000, "limit of 64 levels", id="json recursion"),
        pytest.param(f"a: &a {'[' * 40}{']' * 40}\nb: {'[' * 40}*a{']' * 40}", "64 levels", id="alias depth"),
    ],
)
def test_a_malformed_file_is_refused_with_its_cause(text, message):
    with pytest.raises(FileError, match=message):
        parse(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [("", "is empty"), ('// a\n{"a": 1}', ":1: .* no comment"), ('{\n"a": 1,\n}', ":2: .* a comma after it")],
)
def test_a_json_syntax_error_is_named(text, message):
    with pytest.raises(FileError, match=message):
        parse(text, "f.json")


@pytest.mark.parametrize("start", ["", "# YAML\n"])
def test_sixty_four_levels_are_allowed(start):
    assert json.dumps(parse(start + "[" * 64 + "]" * 64).data) == "[" * 64 + "]" * 64


DENSE = "a: it's [\nb: |\n  \"[\nc:\n- {d: ['[', 1]}  # [\n- \"[\n  [\"\n"


@pytest.mark.parametrize(
    ("deep", "line"),
    [("[" * 64, 1), ("\n" + "- " * 64, 2), ("".join(f"\n{' ' * n}k:" for n in range(1, 65)), 65)],
    ids=["brackets", "dashes", "keys"],
)
def test_deep_nesting_is_found_ahead_of_the_parser(deep, line):
    with pytest.raises(Malformed) as raised:
        refuse_deep_nesting(f"---\n{DENSE}z: {deep}")
    assert raised.value.line == 8 + line


LOOKS_DEEP = st.lists(st.sampled_from(["[" * 70, "- " * 70, "\n", " ", "'", '"', "#", ": ", ",", "a", "\\"])).map(
    "".join
)


@given(
    st.recursive(LOOKS_DEEP, lambda inner: st.lists(inner) | st.dictionaries(LOOKS_DEEP, inner), max_leaves=5),
    st.sampled_from([None, "|", ">", "'", '"']),
    st.booleans(),
)
def test_text_is_never_taken_for_nesting(value, style, flow):
    yaml = YAML(typ="safe", pure=True)
    yaml.default_style, yaml.default_flow_style = style, flow
    yaml.dump({"a": value}, text := StringIO())
    assert refuse_deep_nesting(text.getvalue()) is None


@given(JSON, st.sampled_from([None, 2]))
def test_the_yaml_and_json_readers_agree(value, indent):
    text = json.dumps({"value": value, "last": 1}, indent=indent)
    as_json, as_yaml = parse(f"\n{text}"), parse(f"#\n{text}")
    assert as_json.data == as_yaml.data == {"value": value, "last": 1}
    assert as_json.line_of(["last"]) == as_yaml.line_of(["last"])


@given(st.text("ab:-[]{},&*!|>'\"#%?<\\ \n\t", max_size=25))
def test_any_text_gives_json_data_or_a_finding(text):
    try:
        data = parse(text).data
    except FileError as error:
        data = str(error)
    assert json.loads(json.dumps(data)) == data
