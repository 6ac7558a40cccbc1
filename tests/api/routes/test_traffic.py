"""Tests how reported calls, scores and captures are stored and used."""

import json
from datetime import timedelta
from itertools import pairwise
from pathlib import Path

import pytest

from domain.rollout.canary_verdicts import CanaryAnalysis
from formats.suites.reader import load_suite
from store.analysis import history
from tests.support.canaries import capture, report
from tests.support.marks import on_both_databases
from tests.support.story import NAME, START

CALL = {"id": "c000", "prompt": NAME, "version": "1.0.0"}


@on_both_databases
def test_a_score_out_of_range_or_nan_is_refused_by_name_and_the_rest_are_kept(api):
    api.policy(metrics={"stars": {"min": 1, "max": 5}})
    report(api, "calls", [CALL])
    scores = [{"call": "c000", "name": "stars", "value": value} for value in (float("nan"), 6, 5)]
    headers = {"Authorization": f"Bearer {api.tokens['app']}", "Content-Type": "application/json"}

    receipt = api.http.post("/v1/scores", content=json.dumps({"scores": scores}), headers=headers).json()

    assert [(r["index"], r["reason"][:5]) for r in receipt["refused"]] == [(0, "stars"), (1, "stars")]
    assert receipt["refused"][1]["reason"] == "stars is 6, outside its range from 1 to 5"
    assert api.post("/v1/plans", {"prompt": NAME, "usage": {"calls_a_day": 1}})["usage"]["rates"]["stars"] == 5


@on_both_databases
def test_a_time_that_no_database_could_hold_is_refused(api):
    assert report(api, "calls", [CALL | {"at": "0001-01-01T00:00:00+14:00"}, CALL])["accepted"] == 1


def test_a_token_cannot_influence_a_canary_that_it_may_not_report_on(api):
    release, other = api.release(), api.token("other", "app", prefix="other")
    report(api, "calls", [CALL])

    assert report(api, "calls", [CALL | {"prompt": "other", "release": release, "step": 0}], other)["accepted"] == 0
    assert report(api, "calls", [CALL | {"env": "staging", "release": release, "step": 0}])["accepted"] == 0
    assert report(api, "scores", [{"call": "c000", "name": "stars", "value": 1}], other)["accepted"] == 0


def test_nothing_is_captured_where_the_policy_has_capture_off(api):
    api.pin()

    assert capture(api, 1)["refused"] == [{"index": 0, "reason": f"capture is off for {NAME}"}]
    assert api.get("/v1/captures", prompt=NAME) == []


@on_both_databases
def test_a_capture_is_kept_once_and_as_it_was_and_an_app_cannot_read_it(api):
    api.policy(capture={"rate": 1})
    variables = {"ticket": 'größe \0 "{{ x }}"', "n": [1, {"a": None}]}

    capture(api, 2, variables=variables)
    capture(api, 2, variables=variables)

    assert [found["variables"] for found in api.get("/v1/captures", by="viewer", prompt=NAME)] == [variables] * 2
    assert api.request("GET", "/v1/captures", by="app", prompt=NAME).status_code == 403


@pytest.mark.parametrize("fields", [{"variables": {"a": "x" * 300_000}}, {"turns": [{}]}, {"variables": []}])
def test_a_capture_that_is_too_large_or_malformed_is_refused(api, fields):
    api.policy(capture={"rate": 1})

    assert capture(api, 1, **fields)["accepted"] == 0


@pytest.fixture
def captured(api):
    api.policy(capture={"rate": 1})
    capture(api, 3, variables={"ticket": "no", "code": "010", "text": "two\nlines: größe"})
    report(api, "calls", [CALL | {"id": "c001", "refusal": True}, CALL | {"id": "c002", "refusal": False}])


@on_both_databases
@pytest.mark.usefixtures("captured")
def test_a_failed_calls_inputs_become_a_case(cli):
    Path("new.yaml").write_text(cli("cases", NAME, "--failed", "--check", "{equals: billing}").out, "utf-8")

    (case,) = load_suite(Path("new.yaml")).cases

    assert (case.id, case.input) == ("call-c001", "secret-1")
    assert case.vars == {"ticket": "no", "code": "010", "text": "two\nlines: größe"}


@pytest.mark.usefixtures("captured")
@pytest.mark.parametrize(
    "written",
    [
        "# Ours.\nchecks: [{contains: a}]\ncases:\n  - {id: one, vars: {code: 010, flag: True}}",
        "cases:\n- id: one\n  input: |\n    two\n    lines\n\n# For all.\nchecks: [{contains: a}]\n",
        "checks: [{contains: a}]\ncases: [\n  {id: one}\n ]\n",
    ],
)
def test_cases_join_a_suite_once_and_its_own_cases_stay_as_they_were(cli, written):
    (suite := Path("suite.yaml")).write_text(written)
    (before,) = load_suite(suite).cases

    assert [cli("cases", NAME, "--into", suite, "--json").json["added"] for _ in range(2)] == [3, 0]
    assert before in load_suite(suite).cases
    assert all(line in suite.read_text("utf-8") for line in written.splitlines())


@pytest.mark.usefixtures("captured")
def test_a_suite_is_left_alone_if_the_new_cases_could_never_fail(cli):
    (suite := Path("suite.yaml")).write_text(written := "cases:\n  - {id: one, checks: [{equals: a}]}\n")

    ran = cli("cases", NAME, "--into", suite)

    assert (ran.code, suite.read_text(), list(Path().glob("*.yaml"))) == (1, written, [suite])
    assert "no check" in ran.err


async def test_the_history_of_analyses_is_bounded_and_spreads_over_the_release(database):
    def look_each_minute(session):
        for minute in range(600):
            history.save(
                session, "rel_1", CanaryAnalysis(step=0, verdict="clear", summary=""), START + timedelta(minutes=minute)
            )
        return [(at - START) / timedelta(minutes=1) for at, _ in history.load_all(session, "rel_1")]

    minutes = await database.write(look_each_minute)

    assert (len(minutes), minutes[0], minutes[-1]) == (history.KEPT, 0, 599)
    assert max(later - earlier for earlier, later in pairwise(minutes)) <= 6
