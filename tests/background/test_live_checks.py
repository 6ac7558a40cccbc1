from datetime import timedelta

import pytest

from application.grading import checks
from background import live_grading
from domain.rollout.sampling import canary_panels, is_in_a_panel
from evaluation import sample_checks
from promptramp._core.routing import bucket
from store.grading import jobs as queue
from store.grading import new_samples
from tests.support.canaries import report, routed
from tests.support.grading import (
    LABEL,
    captures_of,
    graded_canary,
    graded_policy,
    grades,
    jobs,
    send_samples,
    until_jobs,
)
from tests.support.incidents import analyse, sweep
from tests.support.marks import on_both_databases
from tests.support.story import NAME
from tests.support.traffic import call, rows, score, send, stats
from tests.support.waiting import eventually


def write(api, work, *arguments):
    return api.run(api.database.write(work, *arguments))


def test_a_version_whose_replies_fail_a_check_is_rolled_back_with_no_score_from_the_app(service):
    service.policy(**graded_policy({"label": LABEL}))
    service.pin("1.0.0")
    service.until(release := service.release("1.0.1"), "canary")
    send_samples(service, 200, lambda call: "billing" if call["version"] == "1.0.0" else "Sure! It is billing.")
    assert "label" in service.until(release, "rolled_back")["reason"]


@on_both_databases
def test_a_capture_becomes_a_score_whether_it_arrives_before_or_after_its_call(api):
    graded_canary(api, {"label": LABEL})
    api.start_grading()
    early, late = routed(api, 2)
    report(api, "captures", captures_of([early], "<b>=cmd()</b>"))
    send_samples(api, calls=[late])
    until_jobs(api, 1)
    report(api, "calls", [early])
    until_jobs(api, 2)
    assert grades(api) == {(early["id"], "label"): 0, (late["id"], "label"): 1}
    assert api.get(f"/v1/calls/{early['id']}")["scores"][0]["comment"] == "regex /^(billing|shipping)$/"


def test_a_capture_whose_call_never_comes_leaves_the_queue(api, monkeypatch):
    graded_canary(api, {"label": LABEL})
    report(api, "captures", captures_of(routed(api, 1)))
    write(api, new_samples.make_jobs)
    assert len(rows(api, "new_samples")) == 1
    monkeypatch.setattr(new_samples, "WAIT_FOR_CALL", timedelta(0))
    eventually(lambda: write(api, new_samples.make_jobs))
    assert rows(api, "new_samples") == jobs(api) == []


def test_only_keys_in_the_panels_are_graded(api):
    release = graded_canary(api, {"label": LABEL}, steps=[10])
    calls = send_samples(api, 100)
    write(api, new_samples.make_jobs)
    in_panels = {c["id"] for c in calls if is_in_a_panel(canary_panels(10), 100 * bucket(release, c["key_hash"]))}
    assert {job.call for job in jobs(api)} == in_panels


def test_between_releases_only_free_checks_run(api):
    api.policy(**graded_policy({"label": LABEL, "helpful": {"judge": "It helps."}}))
    api.pin("1.0.0")
    api.start_grading()
    send_samples(api, calls=[call("user")])
    until_jobs(api, 1)
    assert [job.metric for job in jobs(api)] == ["label"]


def test_every_kind_of_check_runs_live_with_the_calls_variables(api, monkeypatch):
    monkeypatch.setattr(sample_checks, "_python_function", lambda name: lambda output, given: given["team"] in output)
    expected = {
        "variable": ({"equals": "{{ team }}"}, 1),
        "negated": ({"not": {"contains": "{{ team }}"}}, 0),
        "function": ({"python": "names_the_team"}, 1),
        "tool": ({"tool_call": {"name": "route", "arguments": {"to": "{{ team }}"}}}, 1),
        "refused": ({"refuses": True}, 0),
        "quick": ({"max_latency_ms": 500}, 0),
        "cheap": ({"max_cost": 0.01}, 1),
        "missing": ({"contains": "{{ order }}"}, None),
    }
    graded_canary(api, {name: check for name, (check, _) in expected.items()})
    api.start_grading()
    tool_calls = [{"name": "route", "arguments": {"to": "billing"}}]
    calls = routed(api, 1, latency_ms=800, cost=0.001)
    send_samples(api, calls=calls, variables={"team": "billing"}, tool_calls=tool_calls)
    until_jobs(api, len(expected))
    assert {name: grades(api).get((calls[0]["id"], name)) for name in expected} == {
        name: value for name, (_, value) in expected.items()
    }
    assert [job.metric for job in jobs(api, "failed")] == ["missing"]


@pytest.mark.parametrize(
    ("output", "facts"), [("", {}), ("bil", {"invalid_reason": "cut_off"}), ("No.", {"refusal": True})]
)
def test_a_reply_that_the_gate_would_fail_does_not_pass_a_negated_check(api, output, facts):
    graded_canary(api, {"polite": {"not": {"contains": "stupid"}}})
    api.start_grading()
    send_samples(api, calls=routed(api, 1, **facts), output=output)
    until_jobs(api, 1)
    assert list(grades(api).values()) == [0]


def test_a_reply_of_a_megabyte_is_graded_only_where_its_start_decides(api):
    graded_canary(
        api, {"has": {"contains": "billing"}, "lacks": {"not": {"contains": "x"}}, "short": {"max_length": 9}}
    )
    api.start_grading()
    (sent,) = send_samples(api, 1, "billing " * 125_000, output_truncated=True)
    until_jobs(api, 3)
    assert grades(api) == {(sent["id"], "has"): 1, (sent["id"], "short"): 0}
    assert [(job.metric, job.cause) for job in jobs(api, "failed")] == [("lacks", sample_checks.TRUNCATED)]


def test_a_sample_without_its_tools_arguments_is_graded_by_the_checks_that_need_none(api):
    order = {"name": "lookup", "arguments": {"order": 7}}
    calls = {"named": {"name": "lookup"}, "other": {"name": "refund"}, "exact": order}
    release = graded_canary(api, {"label": LABEL} | {name: {"tool_call": each} for name, each in calls.items()})
    api.start_grading()
    send_samples(api, 1, tool_calls=[{"name": "lookup"}])
    until_jobs(api, 4)
    assert {name: value for (_, name), value in grades(api).items()} == {"label": 1, "named": 1, "other": 0}
    assert "redacted_tool_calls" in api.status(release)["grading"]["problem"]


def test_a_watch_grades_by_its_frozen_policy_and_rolls_back_past_a_limit(api):
    canary = {"steps": [50], "watch": "1h", "min_keys": 20, "guards": [{"metric": "label", "limit": 0.9}]}
    release = graded_canary(api, {"label": LABEL}, canary=canary)
    api.act(release, "promote", "admin", reason="It is urgent.", full=True)
    api.policy(**graded_policy({"label": {"contains": "billing"}}))
    api.start_grading()
    send_samples(api, calls=[call(version="1.0.1") for _ in range(30)], output="Sure! It is billing.")
    assert {job.owner for job in until_jobs(api, 30)} == {release}
    analyse(api, release)
    assert (api.status(release)["state"], api.serves()["version"]) == ("rolled_back", "1.0.0")


@on_both_databases
def test_retention_removes_jobs_with_their_calls_and_stats_keep_the_grades(api):
    api.policy(**graded_policy({"label": LABEL}))
    api.pin("1.0.0")
    api.start_grading()
    send_samples(api, calls=[call("a"), call("b")], output=lambda _: "No label.")
    until_jobs(api, 2)
    api.stop("grading")
    report(api, "captures", captures_of([call("whose call never comes")]))
    before = stats(api)["1.0.0"]["scores"]
    sweep(api, 31)
    assert (len(jobs(api)), [row.comment for row in rows(api, "scores")]) == (2, [None, None])
    sweep(api, 92)
    assert [rows(api, table) for table in ("grades", "scores", "new_samples")] == [[]] * 3
    assert "label" in before
    assert stats(api)["1.0.0"]["scores"] == before


@on_both_databases
def test_a_prompt_with_a_backlog_takes_turns_with_the_others(api, monkeypatch):
    monkeypatch.setattr(live_grading, "BATCH_SIZE", 1)
    monkeypatch.setattr(live_grading, "BATCHES_AT_ONCE", 1)
    for name, count in (("a/busy", 30), ("b/quiet", 1)):
        api.policy(name, **graded_policy({"label": LABEL}))
        api.pin("1.0.0", name)
        send_samples(api, calls=[call(f"user-{key}", prompt=name) for key in range(count)], prompt=name)
    write(api, new_samples.make_jobs)
    assert api.run(api.database.read(queue.queues_with_work)) == [("local", "a/busy"), ("local", "b/quiet")]
    api.start_grading()
    until_jobs(api, 31)
    assert [row.prompt for row in sorted(rows(api, "scores"), key=lambda row: row.at)].index("b/quiet") < 5


@on_both_databases
def test_a_sample_that_keeps_stopping_workers_fails_alone(api):
    graded_canary(api, {"label": LABEL})
    send_samples(api, 3)
    write(api, new_samples.make_jobs)
    harmful = jobs(api)[1].call
    while claim := write(api, queue.claim, "local", NAME, 100, timedelta(seconds=-1)):
        if harmful not in [job.call for job in claim.jobs]:
            write(api, queue.finish, claim, checks.run_local(claim.jobs))
        write(api, queue.end_expired_claims)
    assert [(job.call, job.attempts) for job in jobs(api, "failed")] == [(harmful, queue.MAX_ATTEMPTS)]
    assert len(grades(api)) == 2


def test_no_token_can_score_a_name_that_the_current_or_a_frozen_policy_grades(api):
    graded_canary(api, {"frozen": LABEL})
    api.policy(**graded_policy({"current": LABEL}))
    stored, coming = routed(api, 2)
    send(api, stored)
    for name in ("frozen", "current"):
        assert "is graded by a check" in str(score(api, stored["id"], 1, name)["refused"])
        score(api, coming["id"], 1, name)
    send(api, coming)
    assert grades(api) == {}


def test_an_apps_scores_from_before_the_name_was_graded_are_not_grades(api):
    api.policy(metrics={"label": {}})
    api.pin("1.0.0")
    score(api, send(api, call("before"))[0], 1, "label")
    api.policy(**graded_policy({"label": LABEL}))
    api.start_grading()
    send_samples(api, calls=[call("after")], output="no label")
    until_jobs(api, 1)
    label = stats(api)["1.0.0"]["scores"]["label"]
    assert (label["count"], label["mean"]) == (1, 0)
