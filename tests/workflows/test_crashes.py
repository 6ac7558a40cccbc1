"""Activities that crash, hang, queue or lose their database, on a real Temporal server."""

import threading
from contextlib import closing
from itertools import count

import pytest

from application.steps import canary, failures
from evaluation import gate_run
from store import step_attempts
from store.db.database import DatabaseUnavailable
from tests.api.web.people import Reader
from tests.support import experiments
from tests.support.marks import on_both_databases
from tests.support.story import NAME
from tests.support.waiting import eventually
from tests.workflows.test_release import send_traffic, start_canary
from tests.workflows.test_shadow import shadowed

CRASHED = "1 attempt in a row failed (ValueError)"


def crash(*_, **__):
    raise ValueError("secret")


@pytest.fixture
def one_strike(monkeypatch):
    monkeypatch.setattr(failures, "MAX_EXCEPTIONS", 1)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("activities.heartbeat.HEARTBEAT_SECONDS", 0.1)
    monkeypatch.setattr("activities.attempts.HUNG_AFTER_SECONDS", 1)


@pytest.fixture
def unblock():
    yield (event := threading.Event())
    event.set()


def page(service, path):
    with closing(Reader(service.url).sign_in(service.tokens["viewer"]).http) as http:
        return http.get(path).raise_for_status().text


@on_both_databases
def test_a_crashing_gate_shows_its_failure_and_then_blocks_the_release(service, monkeypatch, cli):
    monkeypatch.setattr(failures, "MAX_EXCEPTIONS", 1000)
    monkeypatch.setattr(gate_run, "evaluate", crash)
    release = service.release()

    failure = eventually(lambda: service.status(release)["last_failure"])
    assert (failure["step"], failure["cause"], failure["retrying"]) == ("gate", "ValueError", True)
    assert "ValueError. It is being retried" in cli("status", release).out
    monkeypatch.setattr(failures, "MAX_EXCEPTIONS", 2)

    blocked = service.until(release, "blocked")
    assert (blocked["gate"]["verdict"], blocked["last_failure"]["retrying"]) == ("error", False)
    assert "secret" not in str(blocked) + cli("status", release).out


@pytest.mark.parametrize(
    ("target", "reason"),
    [
        ("application.steps.transitions.advance_release", "transition"),
        ("application.steps.shadow.conclude", "shadow run"),
    ],
)
def test_another_crashing_step_blocks_the_release(service, model, monkeypatch, one_strike, cli, target, reason):
    monkeypatch.setattr(target, crash)

    release = shadowed(service, model, lambda *_: "fine")

    assert service.until(release, "blocked")["reason"] == f"the {reason} errored: {CRASHED}"
    assert "ValueError" in cli("status", release).out
    assert f"Attempt 1 of the {reason} failed" in page(service, f"/releases/{release}")


def test_a_canary_whose_analysis_crashes_is_withdrawn_and_not_recorded_as_harmful(service, monkeypatch, one_strike):
    service.policy(review={"approvals": 0})
    service.pin("1.0.2")
    monkeypatch.setattr(canary, "analyze_release", crash)

    ended = service.until(service.release("1.0.3"), "blocked")

    assert (ended["reason"], ended["prod"]["candidate"]) == (f"the analysis errored: {CRASHED}", None)
    assert "release.rolled_back" not in service.types()


def test_a_crashing_watch_ends_and_leaves_the_version_in_prod(service, monkeypatch, one_strike):
    monkeypatch.setattr(canary, "analyze_release", crash)
    service.policy(
        review={"approvals": 0}, canary={"steps": [], "watch": "1h", "guards": [{"metric": "error", "limit": 0.2}]}
    )
    service.pin("1.0.0")

    ended = service.until(service.release("1.0.1"), "prod", watch_until=None)

    assert (ended["last_failure"]["step"], ended["prod"]["version"]) == ("watch", "1.0.1")


def test_an_experiment_loses_only_the_variant_that_crashes_and_ends_if_its_analysis_does(
    service, monkeypatch, one_strike, cli
):
    plan = gate_run._plan
    monkeypatch.setattr(gate_run, "_plan", lambda *given: (crash if given[2] == "1.0.1" else plan)(*given))
    monkeypatch.setattr("application.steps.experiment.results_of", crash)

    experiment = experiments.start(service, "1.0.1", "1.0.2")

    eventually(lambda: "experiment.concluded" in service.types())
    found = experiments.status(service)
    assert [(v["state"], v["gate"]["verdict"]) for v in found["variants"]] == [("blocked", "error"), ("ended", "pass")]
    assert (found["state"], found["reason"]) == ("stopped", f"the analysis errored: {CRASHED}")
    assert f"the conclusion errored: {CRASHED}" in cli("experiment", "status", NAME).out
    assert "Attempt 1 of the conclusion failed" in page(service, f"/experiments/{experiment}")


def test_a_hung_analysis_is_retried_and_progress_clears_the_failure(service, monkeypatch, impatient, unblock):
    analyze, calls, seen = canary.analyze_release, count(), []

    def hang_once(session, prompt, release):
        if next(calls) == 0:
            unblock.wait(60)
        seen.extend(row.cause for row in step_attempts.of_subject(session, release.id))
        return analyze(session, prompt, release)

    monkeypatch.setattr(canary, "analyze_release", hang_once)
    release = start_canary(service)

    eventually(lambda: service.status(release)["analysed_at"])
    service.until(release, "canary", last_failure=None)
    assert seen[0] == "Hung: no progress for 1 s"


def test_a_gate_that_hangs_on_the_main_queue_where_0_1_0_scheduled_it_is_ended(
    service, monkeypatch, impatient, unblock
):
    monkeypatch.setattr("adapters.temporal.model_queue", lambda queue: queue)  # Only the workflow sees this.
    monkeypatch.setattr(failures, "MAX_HANGS", 1)
    monkeypatch.setattr(gate_run, "_plan", lambda *_: unblock.wait(60))

    blocked = service.until(service.release(), "blocked")

    assert blocked["reason"] == "the gate errored: 1 attempt in a row failed (Hung: no progress for 1 s)"
    history = service.run(service.temporal.get_workflow_handle(f"{NAME}@1.0.0/{blocked['id']}").fetch_history())
    assert "-models" not in str(history.events)


def test_a_slow_model_call_is_not_a_hang(service, model, monkeypatch, impatient, unblock):
    service.until(service.release(name="warm-up"), "review")  # The first gate imports the provider's SDK.
    monkeypatch.setattr(failures, "MAX_HANGS", 1)
    model.answer = lambda _: unblock.wait(2) or "billing"

    service.until(service.release("2.0.0"), "review")


def test_a_database_outage_is_not_counted(service, monkeypatch, one_strike):
    plan, calls = gate_run._plan, count()

    def unavailable_at_first(*given):
        if next(calls) < 3:
            raise ExceptionGroup("as from a task group", [DatabaseUnavailable("down")])
        return plan(*given)

    monkeypatch.setattr("activities.attempts.OUTAGE_RETRY_SECONDS", 0)
    monkeypatch.setattr(gate_run, "_plan", unavailable_at_first)

    assert service.until(service.release(), "review")["last_failure"] is None


@pytest.mark.parametrize("between", [None, step_attempts.record_progress, step_attempts.record_interruption])
def test_lost_workers_count_only_in_a_row_without_progress_or_a_clean_shutdown(api, between):
    reasons = []
    for _ in range(failures.MAX_LOST_WORKERS + 1):
        reasons.append(failures.reason_to_give_up(api.run(api.database.write(step_attempts.begin, "rel_1", "gate"))))
        if between:
            api.run(api.database.write(between, "rel_1", "gate"))

    assert not any(reasons[:-1])
    assert reasons[-1] == (None if between else "10 attempts in a row failed (its worker died or stopped responding)")


def test_gates_queue_for_model_slots_that_a_waiting_shadow_run_and_guards_do_not_use(
    api, model, temporal_address, monkeypatch, cli, unblock
):
    monkeypatch.setattr("worker.MODEL_SLOTS", 1)
    api.start_worker(temporal_address)
    api.policy("shadowed", review={"approvals": 0}, capture={"rate": 1})
    api.pin("1.0.0", "shadowed")
    api.until(api.release("1.0.1", "shadowed"), "staging")
    guarded = start_canary(api)
    model.answer = lambda _: unblock.wait(60) and "billing"

    api.until(api.release("3.0.0", "slow"), "eval", gate_queued=False)
    queued = api.until(api.release("4.0.0", "next"), "eval")["id"]
    send_traffic(api, liked=lambda version: version == "1.0.0")

    api.until(guarded, "rolled_back")
    assert "the gate starts when a worker has a free slot" in cli("status", queued).out
    unblock.set()
    api.until(queued, "review", gate_queued=False)
