"""Tests setting policies, and planning them against traffic."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from benchmarks.rollouts import CALLS_A_STEP, STEPS, simulate
from benchmarks.scenarios import errors, thumbs
from domain.analysis.policy_plan import plan
from domain.rollout.policy import Policy
from domain.traffic.profile import TrafficProfile
from tests.support.canaries import report, routed
from tests.support.incidents import rolled_back
from tests.support.marks import on_both_databases
from tests.support.story import NAME

RATED = {"metrics": {"thumbs_up": {}}, "canary": {"guards": [{"metric": "error"}, {"metric": "thumbs_up"}]}}


def planned(policy=RATED, **usage):
    return plan(Policy.model_validate(policy), TrafficProfile(**usage))


@pytest.mark.parametrize(
    ("written", "words"),
    [
        ("canary:\n  guards:\n    - {metric: eror_rate}", 'policy.yaml:3: canary.guards[0]: "eror_rate" is neither'),
        ("canary: {watch: 1h}", "needs a guard such as"),
        ("staging: {shadow: {inputs: 5}}", "no run could pass"),
        ("staging: {shadow: {guards: [{metric: error, limit: 0.1}]}}", "take no limit"),
        ("staging: {shadow: {guards: [{metric: thumbs_up}]}}", "is not built in"),
    ],
)
def test_a_policy_that_could_not_work_is_refused_when_it_is_set(api, cli, written, words):
    Path("policy.yaml").write_text(written)

    ran = cli("policy", "set", NAME, "policy.yaml", "--token", api.tokens["admin"])

    assert (ran.code, api.get("/v1/log")) == (1, [])
    assert words in ran.err


def test_a_step_takes_as_long_as_its_slowest_guard_needs():
    steps = planned(calls_a_day=86_400, shares={"thumbs_up": 0.25}).steps

    assert [(step.seconds, step.held_by) for step in steps] == [
        (4000, "thumbs_up"),
        (800, "thumbs_up"),
        (600, "step_duration"),
        (600, "step_duration"),
    ]


@pytest.mark.parametrize(
    ("usage", "words"),
    [
        ({"shares": {"thumbs_up": 0}}, "never finish: it waits for thumbs_up, which no call reports"),
        ({"keys": 300}, "never finish: at 5%, 300 keys cannot give each arm"),
        ({"calls_a_day": 1e-310}, "never finish: at 5%, so few calls cannot give each arm"),
        ({"calls_a_day": 0}, "never finish: no call has a key"),
        ({"calls_a_day": 100}, "The step at 5% needs 10d for the keys of error, so it will pause"),
    ],
)
def test_a_policy_that_cannot_finish_gets_a_warning(usage, words):
    assert words in planned(**{"calls_a_day": 50_000} | usage).warnings[0]


def test_a_name_that_is_too_long_for_a_file_is_refused_as_a_name(api, cli):
    assert "is not a prompt name" in cli("policy", "plan", "a" * 5000).err


@pytest.mark.parametrize(("scenario", "metric", "today"), [(thumbs, "thumbs_up", 0.74), (errors, "error", 0.01)])
def test_the_regression_that_a_plan_names_is_the_size_that_the_analysis_catches(scenario, metric, today):
    policy = RATED | {"canary": {"steps": STEPS, "step_duration": "1d", "guards": [{"metric": metric}]}}
    named = planned(policy, calls_a_day=CALLS_A_STEP, rates={metric: today}).guards[0].catches

    assert simulate(scenario("", today, named), runs=20).rolled_back >= 0.7
    assert simulate(scenario("", today, (today + named) / 2), runs=20).rolled_back <= 0.5


def test_a_file_and_flags_need_no_service(cli):
    Path("policy.yaml").write_text("canary: {guards: [{metric: latency_ms}, {metric: error, limit: 0.2}]}")

    ran = cli("policy", "plan", "policy.yaml", "--calls-a-day", 20_000, "--rate", "latency_ms=800")

    assert "5%    72m" in ran.out
    assert "or worse, against today's 800" in ran.out
    assert "or worse, against the limit of 20%" in ran.out


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        ([], 1, "--calls-a-day"),
        (["--calls-a-day", "nan"], 2, "--calls-a-day"),
        (["--calls-a-day", 9, "--rate", "error"], 2, "METRIC=VALUE"),
        (["--calls-a-day", 9, "--rate", "eror=1%"], 1, 'Did you mean "error"?'),
        (["--calls-a-day", 9, "--rate", "error=74"], 1, "outside the range"),
    ],
)
def test_a_plan_says_what_is_wrong_with_its_flags(cli, flags, code, words):
    ran = cli("policy", "plan", *flags)

    assert (ran.code, words in ran.err) == (code, True)


@on_both_databases
def test_recorded_calls_give_the_traffic_and_show_that_nobody_rates(api, cli):
    api.policy(**RATED)
    api.pin()
    at = (datetime.now(UTC) - timedelta(days=2)).isoformat()
    report(api, "calls", routed(api, 900, at=at) + routed(api, 100, error="Timeout"))

    found = cli("policy", "plan", NAME, "--json").json

    assert (found["usage"]["calls_a_day"], found["usage"]["rates"]) == (500, {"error": 0.1})
    assert found["seconds"] is None
    assert "thumbs_up, which no call reports" in found["warnings"][0]
    assert cli("policy", "plan", NAME, "--share", "thumbs_up=50%", "--json").json["seconds"] > 0


@on_both_databases
def test_a_plans_rates_leave_out_a_version_that_was_rolled_back(api, cli):
    rolled_back(api)

    usage = cli("policy", "plan", NAME, "--json").json["usage"]

    assert (usage["rates"]["one_label"], usage["shares"]["one_label"]) == (1, 1)
