"""Tests that failing samples become cases which stop the same fault, and that users' text stays text."""

import csv
import re
from pathlib import Path

import pytest

from formats.suites.reader import load_suite
from tests.support.incidents import GRADED, ONE_LABEL, OUTPUTS, RATED, analyse, canary, grade, rolled_back, traffic
from tests.support.marks import on_both_databases
from tests.support.story import NAME, content

SUITES = {
    "suite.yaml": "cases:\n  - {id: one, vars: {ticket: Old}, checks: [{contains: billing}]}\n",
    "suite.csv": "ticket,expected\nOld,billing\n",
    "excel.csv": "\ufeffsep=;\r\nid;Ticket;expected\r\none;Old;billing\r\n",
    "suite.tsv": "ticket\texpected\nOld\tbilling",
    "suite.jsonl": '{"ticket": "Old", "expected": "billing"}\n',
}
HOSTILE = ("{{ x }} {% raw %}", "=cmd()", 'a;=cmd(),-1+2\t@SUM(1) "quoted"', " 010\r\n\x1b[2J")


def own_ticket(call):
    return f"Ticket of {call['id']}"


def checks_of(case):
    return [check.model_dump(exclude_defaults=True) for check in case.checks]


def test_the_gate_then_blocks_the_version_that_failed_and_passes_stable(api, model, cli, write):
    release, _ = rolled_back(api)
    model.answer = lambda asked: "It is billing." if re.search("1.0.1.*refund", str(asked)) else "billing"
    write("suite.yaml", SUITES["suite.yaml"])
    for version in ("1.0.0", "1.0.1"):
        body = content(
            messages=[{"role": "user", "content": version + " {{ ticket }}"}], variables=[{"name": "ticket"}]
        )
        manifest = body.model_dump(mode="json", exclude_defaults=True)
        write(f"{version}.yaml", manifest | {"name": "support/local", "evaluation": {"suite": "suite.yaml"}})
    before = cli("eval", "1.0.1.yaml")

    made = cli("cases", NAME, "--release", release, "--into", "suite.yaml", "--limit", 3)

    assert (before.code, cli("eval", "1.0.1.yaml").code, cli("eval", "1.0.0.yaml").code) == (0, 1, 0), before.err
    assert "stored for good, and is beyond `erase`" in made.err
    assert "`retry` keeps the published suite" in made.out


def test_calls_with_the_same_input_make_one_case(api, cli):
    release, _ = rolled_back(api)
    made = cli("cases", NAME, "--release", release, "--json")
    assert (len(made.json["cases"]), "Left out 19 repeats" in made.err) == (1, True)
    assert len(cli("cases", NAME, "--json").json["cases"]) == 20


@pytest.mark.parametrize("name", [*SUITES, "new.csv"])
def test_cases_join_a_suite_once_with_their_check_and_their_text_unchanged(api, cli, name):
    release, suite = canary(api, "one_label", GRADED), Path(name)
    for ticket in ("Plain, with a comma", *HOSTILE):
        grade(api, traffic(api, ticket)[0][:1], 0)
    if name in SUITES:
        suite.write_bytes(SUITES[name].encode())
    before = load_suite(suite).cases if suite.exists() else ()

    added = [cli("cases", NAME, "--release", release, "--into", suite, "--json").json["added"] for _ in range(2)]

    after = load_suite(suite).cases
    assert (added, after[: len(before)]) == ([5, 0], before)
    assert {case.vars["ticket"] for case in after[len(before) :]} == {"Plain, with a comma", *HOSTILE}
    assert [checks_of(case) for case in after[len(before) :]] == [[ONE_LABEL]] * 5
    for separator in ",;\t" if name.endswith("sv") else "":
        rows = csv.reader(suite.read_text("utf-8").splitlines(), delimiter=separator)
        assert [cell for row in rows for cell in row if cell.lstrip(' "').startswith(tuple("=+-@"))] == []


def test_a_captured_template_is_filled_into_a_check_as_text(api, cli):
    policy = OUTPUTS | {"metrics": {"quotes": {"check": {"contains": "{{ ticket }}"}}}}
    rolled_back(api, "quotes", policy, ticket="{{ 7 * 7 }} {{ x }}")

    cli("cases", NAME, "--release", NAME, "--into", "suite.yaml", "--limit", 1)

    ((check,),) = (case.all_checks(()) for case in load_suite(Path("suite.yaml")).cases)
    assert check.contains == "{{ 7 * 7 }} {{ x }}"


@pytest.mark.parametrize(("check", "code"), [("{max_length: 99}", 0), ("{equals: '{{ expected }}'}", 1)])
def test_a_suites_table_gets_the_rows_unless_a_shared_check_needs_a_missing_column(api, cli, write, check, code):
    rolled_back(api)
    write("suite.yaml", f"checks: [{check}]\ncases: table.csv\n")
    write("table.csv", SUITES["suite.csv"])

    ran = cli("cases", NAME, "--release", NAME, "--into", "suite.yaml")

    assert (ran.code, len(load_suite(Path("suite.yaml")).cases)) == (code, 2 - code)


def test_a_rating_has_no_check_to_carry_so_it_asks_for_one(api, cli):
    rolled_back(api, "thumbs_up", RATED, ticket=own_ticket)
    into = ("cases", NAME, "--release", NAME, "--into", "suite.yaml")

    refused, given = cli(*into), cli(*into, "--check", "{equals: billing}")

    assert (refused.code, given.code) == (1, 0)
    assert "no check to carry for 20 samples selected by thumbs_up" in refused.err
    assert "--check" in refused.err


@pytest.mark.parametrize(("metric", "check"), [("refusal", {"refuses": False}), ("invalid_output", {"regex": r"\S"})])
def test_a_built_in_fault_becomes_a_check(api, cli, metric, check):
    release = canary(api, metric, OUTPUTS)
    traffic(api, **{metric: bool})
    analyse(api, release)

    assert cli("cases", NAME, "--release", release, "--json").json["cases"][0]["checks"] == [check]


@on_both_databases
def test_a_score_selects_by_each_comparison(api, cli):
    canary(api, policy=OUTPUTS)
    candidate, _ = traffic(api, own_ticket)
    scores = [{"call": each["id"], "name": "stars", "value": stars} for stars, each in enumerate(candidate[:7], 1)]
    api.post("/v1/scores", {"scores": scores}, "app")

    conditions = ("stars<3", "stars <= 3", "stars>3", "stars>=3.0", "stars=3")
    found = [len(cli("cases", NAME, "--score", condition, "--json").json["cases"]) for condition in conditions]

    assert found == [2, 3, 4, 5, 1]


def test_a_bad_condition_is_refused_with_its_cause(api, cli):
    api.policy(**RATED)

    for condition in ("thumbs_up", "thumbs_up==1", "<1", "thumbs_up<nan", "thumbs_up<1e999"):
        assert "one of <, <=, >, >= or =" in cli("cases", NAME, "--score", condition).err
    assert 'Did you mean "thumbs_up"?' in cli("cases", NAME, "--score", "thumb_up<1").err


def test_the_new_cases_are_scanned_and_the_warning_quotes_nothing(api, cli):
    rolled_back(api, ticket=lambda call: f"{own_ticket(call)}: my card is 4111 1111 1111 1111")

    warned = cli("cases", NAME, "--release", NAME, "--into", "suite.yaml").err

    assert "and 15 more: this looks like a card number" in warned
    assert "4111 1111" not in warned


def test_an_erased_key_becomes_no_case(api, cli):
    _, candidate = rolled_back(api, ticket=own_ticket)
    api.post("/v1/erasures", {"key_hash": candidate[0]["key_hash"]})

    found = cli("cases", NAME, "--release", NAME, "--limit", 1000, "--json").json["cases"]

    assert {case["id"] for case in found} == {f"call-{each['id']}" for each in candidate[1:]}
