import pytest

from tests.support.grading import (
    LABEL,
    RUBRIC,
    graded_canary,
    graded_policy,
    grades,
    honest_grader,
    send_samples,
    until_jobs,
)
from tests.support.story import NAME
from tests.support.traffic import call


@pytest.fixture
def samples(api, model):
    model.answer = honest_grader
    api.policy(**graded_policy({"helpful": RUBRIC}))
    api.pin("1.0.0")
    send_samples(
        api,
        calls=[call("a", id="good"), call("b", id="bad")],
        output=lambda c: {"good": "billing"}.get(c["id"], "\x1b[2J"),
    )


def test_grade_shows_a_rubrics_grades_and_reasons_and_stores_no_score(api, cli, samples):
    report = cli("grade", NAME, "--metric", "helpful", "--json").json
    assert {each["call"]: (each["passed"], each["reason"]) for each in report["samples"]} == {
        "good": (True, "It should say billing."),
        "bad": (False, "It should say billing."),
    }
    assert report["spent"] > 0
    assert grades(api) == {}


def test_grade_tries_a_rubric_or_a_policy_that_is_not_set(cli, model, samples, write):
    assert cli("grade", NAME, "--rubric", "It is brief.", "--limit", 1).code == 0
    assert ["It is brief." in str(request["system"]) for request in model.requests] == [True]
    shown = cli("grade", NAME, "--metric", "label", "--policy", write("new.yaml", graded_policy({"label": LABEL}))).out
    assert "1 passed, 1 failed and 0 undecided" in shown
    assert "\x1b" not in shown


def test_grade_says_what_is_missing(cli, model, samples):
    assert 'Did you mean "helpful"?' in cli("grade", NAME, "--metric", "helpfull").err
    assert "outputs: true" in cli("grade", NAME, "--metric", "helpful", "--env", "staging").err
    model.answer = lambda _: (401, {})
    ran = cli("grade", NAME, "--metric", "helpful")
    assert (ran.code, "ANTHROPIC_API_KEY" in ran.err) == (1, True)


def test_status_shows_the_grades_and_the_budget(api, cli, model):
    model.answer = honest_grader
    graded_canary(api, {"helpful": RUBRIC})
    api.start_grading()
    send_samples(api, 2)
    until_jobs(api, 2)
    shown = cli("status", NAME).out
    assert "2 graded" in shown
    assert "of $5, and 2 of 2,000 calls" in shown


def plan(cli, write, *flags, **more):
    policy = graded_policy({"helpful": RUBRIC}, steps=[5], **{"capture": {"rate": 0.05, "outputs": True}} | more)
    return cli("policy", "plan", write("policy.yaml", policy), "--calls-a-day", 48_000, *flags)


def test_a_plan_forecasts_grades_and_spend(cli, write):
    found = plan(cli, write, "--json").json
    # An hour has 2,000 calls. The panels have a tenth of them, and capture half.
    assert (found["grading"]["grader_calls"], found["grading"]["spend"], found["warnings"]) == (100, 0.15, [])
    assert "100 calls to claude-haiku-4-5, for about $0.15" in plan(cli, write).out


def test_a_plan_warns_when_the_budget_or_the_capture_rate_cannot_fill_a_step(cli, write):
    assert "budget buys 10 grades a day" in plan(cli, write, grading={"max_calls_a_day": 10}).out
    assert "It can never finish: the grading budget" in plan(cli, write, grading={"max_spend_a_day": 0}).out
    assert "Raise capture.rate" in plan(cli, write, capture={"rate": 0.0001, "outputs": True}).out
