"""Releases on a real Temporal server."""

import threading

import pytest

from tests.support.marks import on_both_databases
from tests.support.story import NAME
from tests.support.waiting import eventually

CONCURRENT_CASES = 8
QUICK_CANARY = {"steps": [50, 100], "step_duration": "0s", "min_keys": 20, "guards": [{"metric": "thumbs_up"}]}


def start_canary(service, **canary):
    service.policy(review={"approvals": 0}, metrics={"thumbs_up": {}}, canary=QUICK_CANARY | canary)
    service.pin("1.0.0")
    release = service.release("1.0.1")
    service.until(release, "canary")
    return release


def send_traffic(service, liked, keys=200):
    with service.client() as client:
        for key in range(keys):
            prompt = client.get(NAME, key=f"user-{key}")
            with prompt.call() as call:
                pass
            client.score(call.id, "thumbs_up", liked(prompt.version))


def outcome_of(service, release):
    found = service.status(release)
    return service.run(service.temporal.get_workflow_handle(f"{NAME}@{found['version']}/{release}").result())


@on_both_databases
def test_a_first_release_passes_the_gate_and_review_and_skips_the_canary(service):
    release = service.release("1.0.0")
    service.until(release, "review")
    assert service.serves("prod") is None

    service.act(release, "approve")

    assert outcome_of(service, release) == "prod"
    assert service.serves("prod")["version"] == "1.0.0"
    assert service.types()[2:] == [
        "release.started",
        "eval.started",
        "gate.concluded",
        "review.opened",
        "release.approved",
        "staging.started",
        "release.promoted",
    ]


@pytest.mark.parametrize(
    ("answer", "reason"), [("shipping", "the gate failed"), ((400, {"error": {"message": "no"}}), "the gate errored")]
)
def test_a_gate_that_does_not_pass_blocks_and_says_which_way(service, model, answer, reason):
    model.answer = lambda _: answer
    release = service.release()

    assert service.until(release, "blocked")["reason"].startswith(reason)
    assert outcome_of(service, release) == "blocked"
    assert service.get("/v1/pins") == []


def test_a_rejection_ends_the_workflow(service):
    release = service.release()
    service.until(release, "review")

    service.act(release, "reject", reason="too curt")

    assert outcome_of(service, release) == "rejected"


@on_both_databases
def test_a_good_version_ramps_to_prod(service):
    release = start_canary(service)

    send_traffic(service, liked=lambda _: 1)

    service.until(release, "prod")
    assert service.types().count("canary.step_started") == 2
    assert outcome_of(service, release) == "prod"


@on_both_databases
def test_a_harmful_version_is_rolled_back_with_both_arms_figures(service):
    release = start_canary(service, step_duration="1h")

    send_traffic(service, liked=lambda version: version == "1.0.0")

    assert "thumbs_up 0% against stable's 100%" in service.until(release, "rolled_back")["reason"]
    assert (service.serves()["version"], service.serves()["candidate"]) == ("1.0.0", None)
    assert outcome_of(service, release) == "rolled_back"


def test_an_abort_needs_no_worker_and_is_final_when_one_returns(service):
    release = start_canary(service)
    service.stop("worker")
    send_traffic(service, liked=lambda _: 1)

    assert service.act(release, "abort", "author")["prod"] == {"version": "1.0.0", "candidate": None, "weight": 0}

    service.start_worker()
    assert outcome_of(service, release) == "aborted"
    assert service.types()[-1] == "release.aborted"


def test_an_abort_stops_the_gate_from_asking_the_model(service, model):
    go = threading.Event()
    model.answer = lambda _: go.wait(60) and "billing"
    cases = [{"id": f"case-{n}", "input": f"ticket {n}", "checks": [{"equals": "billing"}]} for n in range(200)]
    release = service.release(suite={"cases": cases})
    # Each concurrent case sends one request and then blocks, so the count cannot pass this.
    eventually(lambda: len(model.requests) == CONCURRENT_CASES)

    service.act(release, "abort", "author")

    assert outcome_of(service, release) == "aborted"
    go.set()
    service.stop("worker")
    assert len(model.requests) == CONCURRENT_CASES


def test_a_release_that_was_started_and_approved_with_no_worker_carries_on(service):
    service.stop("worker")
    release = service.release()
    assert service.status(release)["state"] == "draft"
    service.start_worker()
    service.until(release, "review")
    service.stop("worker")

    service.act(release, "approve")
    service.start_worker()

    service.until(release, "prod")


def test_a_workflow_that_is_gone_is_restarted_at_its_logged_stage(service, model):
    service.policy(review={"approvals": 0}, staging={"soak": "3s"})
    release = service.release()
    service.until(release, "staging")
    service.stop("worker")
    service.run(service.temporal.get_workflow_handle(f"{NAME}@1.0.0/{release}").terminate())

    service.start_worker()

    service.until(release, "prod")
    assert len(model.requests) == 1


def test_a_signal_carries_no_authority(service):
    release = service.release()
    service.until(release, "review")
    handle = service.temporal.get_workflow_handle(f"{NAME}@1.0.0/{release}")

    def timers():
        return sum(e.HasField("timer_started_event_attributes") for e in service.run(handle.fetch_history()).events)

    before = eventually(timers)
    service.run(handle.signal("look_at_the_log"))

    eventually(lambda: timers() > before)
    assert service.status(release)["state"] == "review"
