"""Tests `promptramp eval` and its reports."""

import csv
import json
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.support.model_server import echo
from tests.support.replies import failure

HOSTILE = '=HYPERLINK("x");@SUM(1) | `</td> <img src=x> ]]> \x1b[2J\x00 \\| @team'


def write(name="router.yaml", wording="Name the queue.", rows="a,say a,a\nb,say b,b\n"):
    Path("cases.csv").write_text("id,input,expected\n" + rows)
    manifest = {"name": "router", "version": "1.0.0", "model": "claude-haiku-4-5", "template": wording}
    Path(name).write_text(json.dumps(manifest | {"evaluation": {"suite": "cases.csv"}}))
    return name


@pytest.fixture
def mixed(model):
    """One case passes, one regresses with a hostile output, and one errors."""
    answers = {"a": "a", "b": HOSTILE, "c": failure(400, "too <b>long</b>")}
    model.answer = lambda request: echo(request) if request["system"] == "Old." else answers[echo(request)]
    write("old.yaml", "Old.")
    return write(rows="a,say a,a\n-b,say b,b\nc,say c,c\n"), "--against", "old.yaml"


def test_a_file_needs_no_service_and_a_pass_exits_0(cli, model):
    ran = cli("eval", write(), "--json")
    assert (ran.code, ran.err) == (0, "")
    assert [ran.json[key] for key in ("verdict", "total", "passed", "failed", "errored")] == ["pass", 2, 2, 0, 0]


def test_the_summary_leads_with_the_verdict_and_the_failures(cli, mixed):
    ran = cli("eval", *mixed)
    lines = ran.out.splitlines()
    assert (ran.code, lines[0][:40], lines[2]) == (1, "ERROR  router.yaml: 1 of 3 cases errored", "  regressed  -b")
    assert lines[-1] == "1 passed, 1 failed, 1 errored. 5 calls (0 cached), 100 tokens in and 15 out, cost $0.000175."
    assert "too small to tell" in ran.out
    assert "\x1b" not in ran.out


def test_junit_keeps_failures_and_errors_apart_and_parses_whatever_the_output(cli, mixed):
    cli("eval", *mixed, "-o", "report.xml")
    suite = ElementTree.parse("report.xml").find("testsuite")
    assert [suite.get(name) for name in ("tests", "failures", "errors")] == ["3", "1", "1"]
    assert "<img src=x> ]]>" in suite.find("testcase[failure]/system-out").text
    assert suite.find("properties/property[@name='calls']").get("value") == "5"


def test_junit_is_not_green_when_only_a_rule_failed(cli, model):
    Path("policy.yaml").write_text("gate: {max_cost_ratio: 0.5}")
    ran = cli("eval", write(), "--against", write("old.yaml", "Old."), "--policy", "policy.yaml", "-o", "report.xml")
    assert ran.code == 1
    assert "max_cost_ratio" in ElementTree.parse("report.xml").find(".//failure").get("message")


@pytest.mark.parametrize("separator", [",", ";"])
def test_no_cell_of_the_csv_can_become_a_formula(cli, mixed, separator):
    cli("eval", *mixed, "-o", "report.csv")
    with Path("report.csv").open(encoding="utf-8-sig", newline="") as file:
        cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
    assert any("HYPERLINK" in cell for cell in cells)
    assert [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))] == []


def test_the_csvs_columns_add_up_to_the_runs_usage(cli, mixed):
    usage = cli("eval", *mixed, "-o", "report.csv", "--json").json["usage"]
    rows = list(csv.DictReader(Path("report.csv").read_text("utf-8-sig").splitlines()))
    for name in ("calls", "input_tokens", "cost"):
        assert sum(float(row[name]) for row in rows) == pytest.approx(usage[name])


def test_markdown_shows_both_outputs_as_text(cli, mixed):
    from markdown_it import MarkdownIt

    cli("eval", *mixed, "-o", "report.md")
    page = MarkdownIt().enable("table").render(Path("report.md").read_text())
    assert "&lt;img src=x&gt;" in page
    assert "@team</code></td>\n<td><code>b</code></td>" in page
    assert "<b>" not in page
    assert "5 calls (0 cached)" in page


def test_the_json_file_is_what_json_prints(cli, mixed):
    assert cli("eval", *mixed, "-o", "report.json", "--json").json == json.loads(Path("report.json").read_text())


@pytest.mark.parametrize("output", ["report.pdf", "absent/report.md", "cases.csv"])
def test_a_report_that_cannot_be_written_is_refused_before_any_call(cli, model, output):
    Path("suite.yaml").write_text("cases: cases.csv")
    ran = cli("eval", write(), "--suite", "suite.yaml", "-o", output)
    assert (ran.code, ran.err.startswith(output), model.requests) == (1, True, [])


def test_no_cache_asks_again_and_later_runs_get_the_new_replies(cli, model):
    model.answer = lambda _: "wrong"
    assert ["--no-cache" in cli("eval", write()).err for _ in range(2)] == [False, True]
    model.answer = echo
    assert [cli("eval", write(), *flags).code for flags in ((), ("--no-cache",), ())] == [1, 0, 0]
    assert len(model.requests) == 4


def test_a_broken_cache_is_a_note(cli, model, tmp_path):
    (tmp_path / ".cache/promptramp").mkdir(parents=True)
    (tmp_path / ".cache/promptramp/replies.db").write_text("not a database" * 100)
    ran = cli("eval", write())
    assert (ran.code, "is safe to delete" in ran.out) == (0, True)


def test_with_no_key_it_says_which_variable_to_set(cli, model, monkeypatch, tmp_path):
    monkeypatch.delenv("ANTHROPIC_API_KEY")
    monkeypatch.setenv("HOME", str(tmp_path))
    ran = cli("eval", write())
    assert (ran.code, "set ANTHROPIC_API_KEY" in ran.err) == (1, True)


@pytest.mark.parametrize(
    ("manifest", "message"), [("template: Hi", "names no model"), ("template: Hi\nmodel: gpt-5", "has no suite")]
)
def test_a_version_that_cannot_be_evaluated_says_what_it_lacks(cli, manifest, message):
    Path("bare.yaml").write_text(f"name: bare\n{manifest}")
    assert message in cli("eval", "bare.yaml").err


def test_a_terminal_gets_a_progress_bar(cli, model, monkeypatch):
    monkeypatch.setattr(type(sys.stderr), "isatty", lambda _: True)
    monkeypatch.setenv("TERM", "xterm")
    assert "2/2" in cli("eval", write()).err


def test_a_ref_brings_its_stored_suite_and_its_policy(cli, api, model):
    cli("publish", write(rows="a,say a,a\nb,say b,other\n"))
    api.policy("router", gate={"min_pass_rate": 0.5})
    ran = cli("eval", "router@latest", "--json")
    assert (ran.code, ran.json["subject"], ran.json["failed"]) == (0, "router@1.0.0", 1)
    assert cli("eval", "router.yaml", "--against", "router@1.0.0", "--json").json["comparison"]["compared"] == 2


def test_a_prompts_name_in_place_of_a_file_points_to_its_ref(cli):
    assert "write support/router@latest" in cli("eval", "support/router").err
