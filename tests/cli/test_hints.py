"""Tests the hints for mistakes that new users make."""

from pathlib import Path

import pytest

from tests.support import experiments
from tests.support.canaries import capture, report, routed, start_canary
from tests.support.service import SUITE
from tests.support.story import NAME, content
from tests.support.waiting import eventually


def test_a_policy_for_a_mistyped_name_says_which_may_be_meant(api, cli):
    api.publish()
    Path("policy.yaml").write_text("review: {approvals: 2}")
    typed = {
        name: cli("policy", "set", name, "policy.yaml", "--token", api.tokens["admin"])
        for name in (NAME, "support/ruter")
    }

    assert typed[NAME].err == ""
    assert typed["support/ruter"].err == 'note: support/ruter has no version yet. Did you mean "support/router"?\n'
    assert "no version" in cli("status", "support/ruter").err


def test_langfuses_label_is_pointed_to_its_environment(api, cli):
    assert f"Write {NAME}@prod." in cli("show", f"{NAME}@production").err


def test_a_changelog_that_was_left_as_it_was_is_pointed_out(api):
    api.publish("1.0.0", changelog="Friendlier.")
    assert api.publish("1.0.1", changelog="Friendlier.")["notes"] == ["Its changelog is the same as 1.0.0's."]
    assert api.publish("1.0.2", changelog="Shorter.")["notes"] == []


def test_a_misspelt_schema_keyword_is_a_warning_and_a_field_of_that_name_is_not(cli):
    schema = "output_schema:\n  properties: {requried: {type: string}}\n  requried: [a]\n"
    Path("a.yaml").write_text(f"name: a\ntemplate: Hi\n{schema}")

    ran = cli("lint", "a.yaml")

    (line,) = [line for line in (ran.out + ran.err).splitlines() if "keyword" in line]
    assert (ran.code, line.startswith("a.yaml:5:"), line.endswith('Did you mean "required"?')) == (0, True, True)


def test_a_gate_with_no_key_says_where_to_set_it(service, cli, monkeypatch):
    monkeypatch.delenv("ANTHROPIC_API_KEY")
    monkeypatch.setenv("HOME", str(Path.cwd()))
    service.until(service.release(), "blocked")
    assert "where `dev` or the worker runs" in cli("status", NAME).out


def test_an_approval_is_acknowledged_first(service, cli):
    service.until(service.release(), "review")
    assert cli("approve", NAME, "--token", service.tokens["reviewer"]).out.startswith("Approved.\n")


def test_one_field_of_a_json_output_is_compared_with_a_tables_column(cli, model):
    model.answer = lambda _: '{"queue": "billing"}'
    Path("a.yaml").write_text("name: a\nmodel: claude-haiku-4-5\ntemplate: '{{ t }}'\nevaluation: {suite: s.yaml}")
    Path("s.yaml").write_text('checks: [{json_field: {path: queue, equals: "{{ expected }}"}}]\ncases: tickets.csv')
    Path("tickets.csv").write_text("t,expected\none,billing\ntwo,shipping\n")

    assert [cli("eval", "a.yaml", "--json").json[count] for count in ("passed", "failed")] == [1, 1]
    assert "--no-cache" in cli("eval", "a.yaml").err


def test_a_column_of_answers_that_nothing_checks_is_pointed_out_with_a_check_that_works(cli, model):
    model.answer = lambda _: '{"queue": "billing"}'
    manifest = "name: a\nmodel: claude-haiku-4-5\ntemplate: '{{ t }}'\noutput_format: json\n"
    Path("a.yaml").write_text(manifest + "evaluation: {suite: s.yaml}")
    Path("s.yaml").write_text("cases: tickets.csv")
    Path("tickets.csv").write_text("t,queue\none,billing\ntwo,shipping\n")

    linted, unchecked = cli("lint", "a.yaml"), cli("eval", "a.yaml", "--json").json
    (note,) = unchecked["notes"]
    Path("s.yaml").write_text(f"cases: tickets.csv\nchecks: [{note.partition('add the check ')[2]}]")
    checked = cli("eval", "a.yaml", "--json").json

    assert note in linted.out + linted.err
    assert (unchecked["failed"], checked["failed"], checked["notes"]) == (0, 1, [])


def test_a_reviewer_is_shown_the_gates_notes_and_the_cases_that_were_swapped(service, cli, model):
    model.answer = lambda _: "{}"
    service.policy(canary={"steps": []})
    for version, ticket in (("1.0.0", "one"), ("1.0.1", "two")):
        suite = {"cases": [{"id": ticket, "input": ticket, "vars": {"queue": "billing"}}]}
        release = service.release(version, body=content(version, output_format="json"), suite=suite)
        service.until(release, "review")
        shown = cli("status", NAME).out
        service.act(release, "approve")
        service.until(release, "prod")

    assert 'note: no message or check uses "queue"' in shown
    assert ("1 removed since prod's release: one" in shown, "1 added" in shown) == (True, True)


@pytest.mark.parametrize(
    ("written", "hint"),
    [
        ("messages: [{type: placeholder, name: history}]", "{placeholder: history}"),
        ("template: Hi\ntools: [{type: function, function: {name: f}}]", "{name, description, input_schema}"),
    ],
)
def test_another_tools_syntax_gets_ours_as_a_hint(cli, written, hint):
    Path("a.yaml").write_text(f"name: a\n{written}")
    ran = cli("lint", "a.yaml")
    assert (ran.code, hint in ran.out + ran.err) == (1, True)


def test_a_version_that_was_rolled_back_comes_with_a_warning_the_next_time(service, cli):
    start_canary(service)
    first_time = cli("status", NAME).out
    service.post("/v1/rollbacks", {"prompt": NAME, "reason": "too curt"})
    service.policy()
    service.until(service.act(NAME, "retry", "author")["id"], "review")

    assert "warning" not in first_time
    assert "1.0.1 was rolled back: too curt" in cli("status", NAME).out


@pytest.mark.parametrize(("suffix", "hint"), [("staging", "Add --env staging."), ("1.0.0", "--to VERSION")])
def test_a_rollback_of_a_reference_says_which_flag_is_meant(api, cli, suffix, hint):
    ran = cli("rollback", f"{NAME}@{suffix}")
    assert (ran.code, hint in ran.err) == (1, True)


def test_a_policys_file_before_its_name_gets_the_right_order_as_a_hint(api, cli):
    Path("policy.yaml").write_text("{}")
    assert f"`promptramp policy set {NAME} policy.yaml`" in cli("policy", "set", "policy.yaml", NAME).err


@pytest.mark.parametrize("start", [lambda api: api.release("1.0.1"), lambda api: experiments.start(api, "1.0.1")])
def test_a_new_policy_says_what_keeps_the_old_one(api, cli, start):
    Path("policy.yaml").write_text("{}")
    opened = start(api)
    ran = cli("policy", "set", NAME, "policy.yaml", "--token", api.tokens["admin"])
    assert (ran.code, f"{opened} keeps the policy that it started with" in ran.err) == (0, True)


def test_a_blocked_release_says_that_a_retry_does_not_include_edits(service, cli):
    failing = {"cases": [SUITE["cases"][0] | {"checks": [{"equals": "shipping"}]}]}
    service.until(service.release(suite=failing), "blocked")
    assert "edit the prompt or its suite and `promptramp release FILE`" in cli("status", NAME).out


def test_a_canary_that_waits_for_a_score_names_a_likely_misspelling(service):
    start_canary(service, guards=[{"metric": "thumbs_up"}])
    report(service, "calls", calls := routed(service))
    report(service, "scores", [{"call": call["id"], "name": "thumbsup", "value": 1} for call in calls])

    waiting = eventually(lambda: (said := service.status()["waiting_for"]).endswith("policy") and said)

    assert "thumbs_up needs" in waiting
    assert waiting.endswith('Apps report "thumbsup", which is not in the policy')


def test_a_pause_without_a_reason_is_said_once(service, cli):
    start_canary(service)
    assert "is in canary at 50%, paused by author." in cli("pause", NAME).out


def test_no_cases_says_whether_nothing_was_captured_or_nothing_matched(api, cli):
    api.policy(capture={"rate": 1})
    nothing = cli("cases", NAME, "--failed").err
    capture(api, 1)

    assert "`capture.rate`" in nothing
    assert "none matches. --failed takes errors" in cli("cases", NAME, "--failed").err
