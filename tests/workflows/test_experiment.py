"""Experiments through the API, the CLI and the SDK. `api` has no worker and no Temporal, and `service` has both."""

from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import takewhile
from threading import Event

import pytest
from sqlalchemy import text
from temporalio.contrib.pydantic import pydantic_data_converter
from temporalio.worker import Replayer

from domain.lifecycle import commands
from store.analysis import active
from store.eventlog import log, replay
from tests.support.canaries import report
from tests.support.experiments import StoredTrial, start, status, until, use
from tests.support.marks import on_both_databases
from tests.support.story import NAME
from tests.support.waiting import eventually
from workflows.experiment import ExperimentWorkflow

A, B, C = "1.0.1", "1.0.2", "1.0.3"
PATH = f"/v1/experiments/{NAME}"


def workflow_of(service, experiment):
    return service.temporal.get_workflow_handle(f"{NAME}@experiment/{experiment}")


def kept(service):
    return service.run(service.database.read(active.subject_ids))


def test_from_the_start_to_the_release_of_the_winner(service, cli):
    service.policy(metrics={"thumbs_up": {}})
    service.pin("1.0.0")
    refs = [f"{NAME}@{service.publish(version)['version']}" for version in (A, B)]
    reviewer = ("--token", service.tokens["reviewer"])

    started = cli("experiment", "start", *refs, "--metric", "thumbs_up", "--min-duration", "0s", "--wait")
    assert f"promptramp experiment approve {NAME} {B}" in started.out
    assert [found["prompt"] for found in service.get("/v1/experiments", state="review")] == [NAME]
    assert cli("report", status(service)["variants"][1]["id"], "--json").json["cases"][0]["outcome"] == "passed"
    cli("experiment", "approve", NAME, A, *reviewer)
    assert cli("experiment", "approve", NAME, B, "--wait", "--json", *reviewer).json["state"] == "running"

    use(service, {B: 0.9})
    eventually(lambda: "experiment.winner_found" in service.types())
    stopped = cli("experiment", "stop", NAME, "--release", "--json").json

    assert service.until(stopped["release"], "review")["version"] == B
    assert f"{B} won" in cli("experiment", "list").out
    assert service.run(workflow_of(service, stopped["id"]).result()) == "stopped"
    history = service.run(workflow_of(service, stopped["id"]).fetch_history())
    service.run(
        Replayer(workflows=[ExperimentWorkflow], data_converter=pydantic_data_converter).replay_workflow(history)
    )


def test_a_variant_that_fails_the_gate_never_has_traffic(service, cli):
    service.pin("1.0.0")
    service.publish(A, suite={"cases": [{"id": "one", "input": "say sales", "checks": [{"equals": "billing"}]}]})

    ran = cli("experiment", "start", f"{NAME}@{A}", "--metric", "error", "--wait")

    assert (ran.code, f"{A} failed one:" in ran.out) == (1, True)
    assert service.request("GET", "/v1/version", by="app", ref=f"{NAME}@{A}").status_code == 403


def test_a_review_that_nobody_answers_expires_on_the_workflows_timer(service):
    start(service, A, policy={"review": {"expires": "1s"}})

    assert until(service, "stopped")["variants"][0]["state"] == "expired"


def test_deprecating_a_variant_drops_its_gate_and_the_next_one_is_gated(service, model):
    answering, echo = Event(), model.answer
    model.answer = lambda request: echo(request) if A not in str(request) or answering.wait(120) else ""
    start(service, A, B)
    eventually(lambda: A in str(model.requests))

    service.post("/v1/deprecations", {"ref": f"{NAME}@{A}", "reason": "rude"})

    variants = until(service, "running")["variants"]
    answering.set()
    assert [(variant["state"], bool(variant["gate"])) for variant in variants] == [("withdrawn", False), ("live", True)]


@on_both_databases
def test_a_breach_withdraws_its_variant_and_the_results_outlive_the_calls(service):
    experiment = start(service, A, B)
    until(service, "running")

    use(service, {B: 0.9}, failing=A)
    eventually(lambda: list(service.serves()["variants"]) == [B])
    assert kept(service) == {experiment}
    service.post(f"{PATH}/stop", by="author")
    eventually(lambda: not kept(service))
    service.run(service.database.write(lambda session: session.connection().execute(text("DELETE FROM calls"))))

    found = status(service)
    assert "error 100% against stable's 0%" in found["variants"][0]["reason"]
    assert (found["results"]["winner"], sum(arm["calls"] for arm in found["results"]["arms"])) == (B, 600)
    assert service.run(service.database.read(replay.verify)).problems == []


def test_a_winner_is_announced_once_the_least_duration_has_passed_with_no_further_traffic(service, monkeypatch):
    monkeypatch.setattr("application.steps.analysis_loop.IDLE_AFTER_SECONDS", 0)
    start(service, A, min_duration="2s")
    until(service, "running")

    use(service, {A: 0.9})

    eventually(lambda: "experiment.winner_found" in service.types())


def test_a_workflow_that_is_gone_is_restarted_and_finishes_on_time(service, cli):
    experiment = start(service, A, max_duration="1h")
    until(service, "running")
    use(service, {A: 0.9})
    service.stop("worker")
    service.run(workflow_of(service, experiment).terminate())

    async def an_hour_on():
        return datetime.now(UTC) + timedelta(hours=1)

    service.start_worker(clock=an_hour_on)

    eventually(lambda: service.types()[-2:] == ["experiment.finished", "experiment.concluded"])
    assert "by two-proportion z-test" in cli("experiment", "status", NAME).out
    assert service.status(cli("experiment", "stop", NAME, "--release", "--json").json["release"])["version"] == A


def test_a_release_waits_in_staging_without_polling_and_goes_on_when_a_guard_ends_the_experiment(service):
    experiment = start(service, A)
    until(service, "running")
    release = service.release(B)
    service.until(release, "staging", waiting_for=f"the experiment {experiment} to end")

    use(service, {}, failing=A)

    service.until(release, "canary")
    history = service.run(service.temporal.get_workflow_handle(f"{NAME}@{B}/{release}").fetch_history())
    before_the_canary = takewhile(lambda event: "judge_canary" not in str(event), history.events)
    assert not any(event.HasField("timer_started_event_attributes") for event in before_the_canary)


@pytest.mark.parametrize("command", [("experiment", "stop", NAME), ("rollback", NAME)])
def test_apps_are_assigned_locally_and_a_stop_reaches_them_with_no_worker(api, cli, command):
    StoredTrial(api).live(A)
    with api.client() as client:

        def served():
            return {(prompt.version, prompt.reason) for prompt in (client.get(NAME, key=key) for key in range(50))}

        assert served() == {("1.0.0", "experiment"), (A, "experiment")}
        assert cli(*command).code == 0
        eventually(lambda: served() == {("1.0.0", "stable")})


def test_the_sdks_calls_and_those_of_other_languages_count(api):
    StoredTrial(api).live(A)
    with api.client() as client:
        for key in range(20):
            with client.get(NAME, key=key).call() as call:
                client.score(call.id, "stars", 4)
        client.flush()
    resolved = api.get("/v1/resolve", by="app", prompt=NAME, key="another")
    report(api, "calls", [resolved["call"] | {"id": "c1"}])

    arms = status(api)["results"]["arms"]
    assert (sum(arm["keys"] for arm in arms), {arm["metrics"]["stars"]["mean"] for arm in arms}) == (21, {4})


@on_both_databases
def test_the_unit_is_the_key_and_cost_stands_beside_quality(api, cli):
    StoredTrial(api).live(A)
    use(api, {A: 1, "1.0.0": 0}, keys=20, calls_each=30)

    results = status(api)["results"]
    assert [sum(arm[count] for arm in results["arms"]) for count in ("keys", "calls")] == [20, 600]
    assert (results["answer"], list(results["arms"][1]["metrics"])[:2]) == ("not_enough_data", ["thumbs_up", "cost"])
    refused = cli("experiment", "stop", NAME, "--release")
    assert (refused.code, "needs 50 keys" in refused.err, status(api)["state"]) == (1, True, "running")


def test_the_winner_is_released_with_no_worker_and_a_repeated_request_starts_one_release(api):
    StoredTrial(api).live(A)
    use(api, {A: 0.9})
    again = {"Idempotency-Key": "k"}

    first, second = (api.request("POST", f"{PATH}/stop", {"release": True}, "author", again).json() for _ in range(2))

    assert first["release"] == second["release"] == api.status()["id"]
    assert api.types()[-3:] == ["experiment.stopped", "experiment.concluded", "release.started"]


@on_both_databases
def test_pins_show_the_variants_now_and_at_a_past_moment(api, cli):
    trial = StoredTrial(api).live(A, B, weights=(10, 20))
    assert f"{A}, {B} (experiment)  10%, 20%" in cli("pins").out
    then = trial.now.isoformat()
    trial.after(hours=1).stop()
    api.run(replay.rebuild(api.database))

    assert api.get("/v1/pins", at=then)[-1]["variants"] == {A: 10, B: 20}
    assert "variants" not in api.serves()


@pytest.mark.parametrize(
    ("flags", "removed"), [((), [B, C]), (("--from", C), [C]), (("--from", A), [A, B, C]), (("--env", "staging"), [A])]
)
def test_a_rollback_names_each_version_that_it_removes(api, cli, flags, removed):
    StoredTrial(api).in_prod(A).live(B, C)

    assert cli("rollback", NAME, *flags, "--json").json["removed"] == removed


def test_a_replay_in_batches_of_one_gives_the_same_projections(api, monkeypatch):
    trial = StoredTrial(api).in_prod(A).live("1.0.0", B).do(commands.Deprecate, version=B, reason="rude")
    trial.do(commands.RollBack, expected=A).live(A).after(days=14).move_on()
    monkeypatch.setattr(log, "read", partial(log.read, limit=1))

    assert api.run(api.database.read(replay.verify)).problems == []
    assert [found["state"] for found in api.get("/v1/experiments")] == ["finished", "stopped"]


def test_roles_and_a_tokens_limits_hold(api):
    experiment = StoredTrial(api).gated(A).experiment_id
    elsewhere, staging = api.token("x", "admin", prefix="other/"), api.token("y", "admin", env="staging")
    waiver = {"approver": "legal", "reason": "away"}

    refused = [
        api.request("POST", f"{PATH}/approve", by="author"),
        api.request("POST", f"{PATH}/waive", waiver, by="reviewer"),
        api.request("POST", f"{PATH}/stop", by="viewer"),
        api.request("POST", f"{PATH}/stop", by=staging),
        api.request("GET", PATH, by="app"),
        api.request("GET", f"/v1/experiments/{experiment}", by=elsewhere),
        api.request("GET", f"/v1/reports/{experiment}.1", by=elsewhere),
    ]
    assert {response.status_code for response in refused} == {403}
    assert api.get("/v1/experiments", by=elsewhere) == []


def test_guards_and_weights_are_given_on_the_command_line(api, cli):
    StoredTrial(api).publish(A)
    guards = ("--guard", "latency_ms,tolerance=20%", "--guard", "error, limit=0.2", "--guard", "stars")

    found = cli("experiment", "start", f"{NAME}@{A}", "--metric", "cost", "--weight", "5", *guards, "--json").json

    added = [(guard["metric"], guard["limit"], guard["tolerance"]) for guard in found["design"]["guards"][3:]]
    assert (added, found["control_weight"]) == (
        [("latency_ms", None, "20%"), ("error", 0.2, 0), ("stars", None, 0)],
        95,
    )


def test_bad_input_is_explained_and_starts_nothing(api, cli):
    StoredTrial(api).publish(A)
    api.publish(name="other")
    problems = {
        ("--guard", "error,limt=1"): "is not a guard",
        ("--guard", "error,limit=lots"): "limit",
        ("--weight", "nan"): "weights",
        ("--max-duration", "2h"): "the maximum duration, 2h, is shorter than the minimum, 1d",
        ("--min-duration", "soon"): "not a length of time",
        ("other@1.0.0",): "versions of one prompt",
    }
    for options, problem in problems.items():
        ran = cli("experiment", "start", f"{NAME}@{A}", "--metric", "error", *options)
        assert (ran.code > 0, problem in ran.err) == (True, True), ran.err
    assert "has no experiment yet" in cli("experiment", "status", NAME).err
    assert "no experiment exp_0" in cli("experiment", "stop", "exp_0").err
