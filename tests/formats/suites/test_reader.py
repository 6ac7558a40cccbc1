"""Tests loading suites in the forms in which people save them."""

import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from domain.evals.suite import MAX_CASES, suite_changes, suite_hash
from formats.parsing.diagnostics import FileError
from formats.suites.reader import load_suite
from tests.support.story import content

CLEAN = 'ticket,code,expected\n"Grüße, twice",010,no\nlate,1.10,Yes\n'


def load(text, name="suite.csv", encoding="utf-8", **options):
    Path(name).write_bytes(text.encode(encoding))
    return load_suite(Path(name), **options)


def checks(suite):
    return [list(map(str, case.all_checks(suite.checks))) for case in suite.cases]


def hash_of(suite):
    return suite_hash(suite.fingerprints())


def test_a_tables_cells_are_text_as_written_and_expected_means_equals():
    suite = load(CLEAN)
    assert suite.cases[0].vars == {"ticket": "Grüße, twice", "code": "010", "expected": "no"}
    assert checks(suite) == [['equals "no"'], ['equals "Yes"']]


SEMICOLONS = "ticket;code;expected\nGrüße, twice;010;no\nlate;1.10;Yes\n"
ROWS = [
    {"ticket": "Grüße, twice", "code": "010", "expected": "no"},
    {"ticket": "late", "code": "1.10", "expected": "Yes"},
]
YAML = (
    "- {vars: {ticket: 'Grüße, twice', code: 010}, expected: no}\n- {vars: {ticket: late, code: 1.10}, expected: Yes}"
)
SAVED = {
    "mark": ("\ufeff" + CLEAN,),
    "windows": (CLEAN.replace("\n", "\r\n"),),
    "semicolons": (SEMICOLONS,),
    "hint": ("sep=;\n" + SEMICOLONS,),
    "bars": (SEMICOLONS.replace(";", "|"),),
    "unicode text": (SEMICOLONS.replace(";", "\t"), "suite.TSV", "utf-16"),
    "header case": (CLEAN.replace("ticket,code,expected", "Ticket ,CODE,Expected"),),
    "title": ("Router cases,,\n,,\n" + CLEAN,),
    "bare title": ("Router cases, March\n\n" + SEMICOLONS,),
    "empty rows": (CLEAN.replace("\n", "\n,,\n\n"),),
    "empty columns": ("".join(f",{line},,\n" for line in CLEAN.splitlines()),),
    "index": (',ticket,code,expected\n0,"Grüße, twice",010,no\n1,late,1.10,Yes\n',),
    "typed": ('code, ticket, expected\n1.10, late, Yes\n010, "Grüße, twice", no',),
    "jsonl": ("\n\n".join(map(json.dumps, ROWS)), "suite.jsonl"),
    "yaml": (YAML, "suite.yaml"),
    "json": (json.dumps({"cases": [{"expected": row["expected"], "vars": row} for row in ROWS]}), "suite.json"),
}


@pytest.mark.parametrize("saved", SAVED)
def test_a_suite_has_one_hash_however_it_is_saved(saved):
    assert hash_of(load(*SAVED[saved])) == hash_of(load(CLEAN))


def test_a_table_has_columns_for_id_input_tags_history_and_checks():
    history = '"[{""role"": ""user"", ""content"": ""hi""}]"'
    [case] = load(f'id,input,tags,history,checks\n7,Help,"a, b",{history},"[{{""max_length"": 5}}]"').cases
    assert (case.id, case.input, case.tags, case.history[0].content) == ("7", "Help", ("a", "b"), "hi")
    assert str(case.checks[0]) == "max_length 5"


def test_a_suite_may_keep_its_cases_in_a_table_whose_columns_its_checks_use():
    Path("rows.csv").write_text("Ticket Text,Category,expected\nlate,shipping,ship\n")
    suite = load('checks: [{equals: "{{ category }}"}, {contains: "{{ expected }}"}]\ncases: rows.csv', "suite.yaml")
    assert checks(suite) == [['equals "shipping"', 'contains "ship"']]
    assert suite.cases[0].vars["ticket_text"] == "late"


def test_one_column_is_not_split_at_what_its_cells_hold():
    Path("rows.csv").write_text('input\nlate; again\n"late, again"\nhello\n')
    suite = load("checks: [{max_length: 9}]\ncases: rows.csv", "suite.yaml")
    assert [case.input for case in suite.cases] == ["late; again", "late, again", "hello"]


def test_a_tsv_that_quotes_nothing_keeps_its_quotes():
    assert load('input\texpected\n"Late" she said\ta\n', "suite.tsv").cases[0].input == '"Late" she said'


def test_a_very_long_cell_and_one_with_line_breaks_load():
    suite = load(f'input,expected\n{"x" * 200_000},a\n"one\ntwo\u2028three",b\n')
    assert [suite.cases[0].input, suite.cases[1].input] == ["x" * 200_000, "one\ntwo\u2028three"]


def test_yaml_keeps_text_as_written_and_a_schemas_numbers_as_numbers():
    text = "cases:\n- {id: 007, checks: [{equals: 1.10}, {contains_any: [7, true]}, {json_schema: {minimum: 1.50}}]}"
    [case] = load(text, "suite.yaml").cases
    assert (case.id, case.checks[0].equals, case.checks[1].contains_any) == ("007", "1.10", ("7", "true"))
    assert case.checks[2].json_schema == {"minimum": 1.5}


def test_a_name_that_no_file_can_have_is_an_error():
    with pytest.raises(FileError, match="cannot be read"):
        load_suite(Path("x" * 300))


def test_a_version_that_asks_for_json_needs_no_other_check():
    assert len(load("input\nhello\n", content=content(output_format="json")).cases) == 1


def test_a_table_read_by_itself_may_leave_its_checks_to_a_suite_that_names_it():
    assert len(load("ticket,category\nlate,shipping\n").cases) == 1


def test_removing_a_row_does_not_show_the_rest_as_changed():
    def marks(text):
        suite = load("input,expected\n" + text)
        return dict(zip((case.id for case in suite.cases), suite.fingerprints(), strict=True))

    changes = suite_changes(marks("Card lost,a\nToo late,b\nPaid twice,c\n"), marks("Too late,b\nPaid twice,d\n"))
    assert ([id_[:-7] for id_ in changes.removed], [id_[:-7] for id_ in changes.changed]) == (
        ["card-lost"],
        ["paid-twice"],
    )


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("s.csv", 'input,expected\nok,a\nhi,{"k":1,"j":2}\n', "s.csv:3: .*Put double quotes around a cell"),
        ("s.csv", "input,expected\nlate, again,a\n", "s.csv:2: this row has 3 cells.*double quotes"),
        ("s.csv", 'input,expected\n"a\nb",a\n"open,b\nc,d\n', "s.csv:4: a quote that opens here is never closed"),
        ("s.csv", 'input,expected\n"a" b,c\n', "s.csv:2: text follows a closing quote"),
        ("s.csv", "input,Expected,expected\na,b,c\n", 's.csv:1: two columns are named "expected"'),
        ("s.csv", "input,expected,\na,b,c\n", "s.csv:2: column 3 has a value but no heading"),
        ("s.csv", "input,expected\na,b\nc,\n", "s.csv:3: this case has no check"),
        ("s.csv", "input,expcted\na,b\n", 's.csv:2: this case has no check.*"expcted"'),
        ("s.csv", "id,input,expected\n1,a,b\n1,c,d\n", 's.csv:3: .*two cases have the id "1"'),
        ("s.csv", "input,expected,__expected\na,b,javascript:true\n", 's.csv:2: the check "javascript" cannot'),
        ("s.csv", "input,checks\na,contains b\n", "s.csv:2: checks must be a JSON list"),
        ("s.csv", "input\nhi, there\nyes, please\nno, thanks\n", "s.csv:2: this row has 2 cells"),
        ("s.yaml", "checks: [{max_length: 9}]\ncases:\n- input: a\n  expected:", "s.yaml:4: expected is empty"),
        ("s.csv", "input,expected\n", "s.csv:1: has no cases"),
        ("s.csv", "", "s.csv:1: has no cases"),
        ("s.jsonl", '{"expected": "a"}\n\n{"input": \n', "s.jsonl:3: not valid JSON"),
        ("s.jsonl", "[1]\n", "s.jsonl:1: each line must be a JSON object"),
        ("s.jsonl", '{"vars": {"a": "\\ud800"}, "expected": "a"}', "s.jsonl:1: .*surrogate"),
        ("s.yaml", "", "s.yaml:1: has no cases"),
        ("s.yaml", "cases: absent.csv", "absent.csv: cannot be read"),
        ("s.yaml", "cases: [7]", "s.yaml:1: .*must be a mapping"),
        ("s.yaml", "cases:\n- expected: a\n- checks: [{equal: a}]", "s.yaml:3: .*not a known check"),
        ("s.yaml", "cases:\n- expected: a\n  inptu: b", 's.yaml:3: .*Did you mean "input"'),
        ("s.yaml", 'cases:\n- vars: {queue: a}\n  checks: [{equals: "{{ queu }}"}]', 's.yaml:2: .*mean "queue"'),
        ("s.yaml", 'cases:\n- vars: {a: ""}\n  checks: [{contains: "{{ a }}"}]', "s.yaml:2: .*it is empty"),
    ],
)
def test_a_bad_suite_is_refused_with_its_file_line_and_cause(name, text, message):
    with pytest.raises(FileError, match=message):
        load(text, name, content=content())


@pytest.mark.parametrize(
    ("name", "head", "row"),
    [
        ("s.csv", "input,expected\n", "a,b\n"),
        ("s.jsonl", "", "{}\n"),
        ("s.yaml", "cases:\n", "  - [never closed\n"),
        ("s.json", '{"cases": [', "{},"),
        ("s.json", "[", "{},"),
    ],
)
def test_too_many_cases_are_refused_before_any_is_checked(name, head, row):
    with pytest.raises(FileError, match="more than the limit of 100,000"):
        load(head + row * (MAX_CASES + 1), name)


def test_too_large_a_file_is_refused():
    with Path("s.csv").open("wb") as file:
        file.truncate(100_000_001)
    with pytest.raises(FileError, match="limit of 100 MB"):
        load_suite(Path("s.csv"))


PIECES = ["input", "expected", "id", "tags", "checks", "history", "vars", "sep=", *',;\t|"\n []{}:#1', "\n", ","]


@given(st.lists(st.sampled_from(PIECES), max_size=25).map("".join), st.sampled_from(["s.csv", "s.tsv"]))
@settings(max_examples=400)
def test_any_table_gives_cases_or_an_error_that_names_the_file(text, name):
    try:
        answer = f"{name}: {load(text, name).cases[0].id}"
    except FileError as error:
        answer = str(error)
    assert answer.startswith(f"{name}:")
