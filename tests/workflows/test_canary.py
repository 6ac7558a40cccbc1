"""Canaries and watches, with a worker on a real Temporal server."""

from datetime import UTC, datetime, timedelta

from benchmarks.canary import histories_of_a_canary
from tests.support.canaries import failing, report, routed, start_canary
from tests.support.marks import on_both_databases
from tests.support.story import NAME
from tests.support.waiting import eventually

LIMIT = [{"metric": "error", "limit": 0.2}]


def waits_for(service, release, words):
    return eventually(lambda: words in service.status(release)["waiting_for"], what=lambda: service.status(release))


def until_idle(service, release, times=1):
    """Waits until the workflow is on its nth timer, with no activity running."""
    workflow = service.temporal.get_workflow_handle(f"{NAME}@1.0.1/{release}")

    def is_idle():
        kinds = [event.WhichOneof("attributes") for event in service.run(workflow.fetch_history()).events]
        return kinds[-1] == (timer := "timer_started_event_attributes") and kinds.count(timer) >= times

    eventually(is_idle)


@on_both_databases
def test_the_analysis_goes_idle_whenever_traffic_stops_and_the_next_batch_wakes_it(service, monkeypatch):
    monkeypatch.setattr("application.steps.analysis_loop.IDLE_AFTER_SECONDS", 0.2)
    release = start_canary(service)
    until_idle(service, release)
    report(service, "calls", routed(service))
    until_idle(service, release, times=2)

    report(service, "calls", routed(service, error=failing))

    service.until(release, "rolled_back")


def test_a_batch_that_comes_while_no_worker_runs_is_analysed_by_the_next_worker(service):
    release = start_canary(service)
    until_idle(service, release)
    service.stop("worker")

    report(service, "calls", routed(service, error=failing))
    service.start_worker()

    service.until(release, "rolled_back")


def test_an_idle_analysis_wakes_for_the_steps_deadline(service, monkeypatch):
    monkeypatch.setattr("application.steps.analysis_loop.IDLE_AFTER_SECONDS", 0)

    service.until(start_canary(service, step_duration="0s", step_deadline="1s"), "canary", paused=True)


def test_traffic_in_step_one_and_none_after_stops_at_step_two_and_says_why(service):
    release = start_canary(service, steps=[25, 50], step_duration="0s")
    waits_for(service, release, "error needs 20 keys in each arm, and has 0 on the candidate and 0 on stable. Calls")

    report(service, "calls", routed(service, 400))

    service.until(release, "canary", weight=50)
    waits_for(service, release, "has 0 on the candidate and 0 on stable")
    assert [analysis["weight"] for analysis in service.get(f"/v1/looks/{NAME}", by="viewer")] == [25, 25, 50]


def test_a_step_with_no_traffic_pauses_at_its_deadline_and_its_guards_still_run(service):
    release = start_canary(service, step_duration="0s", step_deadline="1s")
    service.until(release, "canary", paused=True)

    report(service, "calls", routed(service, error=failing))

    assert "error 100% against stable's 0%" in service.until(release, "rolled_back")["reason"]


def test_a_candidate_that_crashes_before_it_reports_is_noticed(service):
    release = start_canary(service)

    report(service, "calls", [call for call in routed(service) if call["reason"] == "stable"])

    waits_for(service, release, "may be crashing before it reports")
    eventually(lambda: service.types()[-1] == "canary.judged")


@on_both_databases
def test_an_analysis_counts_each_metric_and_only_the_calls_that_the_canary_routed(service):
    metrics = {"error": 0, "invalid_output": 1, "refusal": 0, "latency_ms": 80, "tokens": 12, "cost": 2, "thumbs_up": 1}
    release = start_canary(service, guards=[{"metric": name} for name in metrics])
    facts = {"invalid_output": True, "refusal": False, "latency_ms": 80, "input_tokens": 9, "output_tokens": 3}
    calls, undrawn = routed(service, cost=2, **facts), routed(service, error="Timeout", release=None, step=None)
    scores = [{"call": call["id"], "name": "thumbs_up", "value": int(call in calls)} for call in calls + undrawn]

    report(service, "scores", scores[::2])  # before their calls
    report(service, "calls", calls + undrawn)
    report(service, "scores", scores[1::2])

    def complete():
        guards = (service.status(release)["look"] or {}).get("guards", [])
        return {g["candidate"]["keys"] + g["stable"]["keys"] for g in guards} == {200} and guards

    assert {g["guard"]["metric"]: g["candidate"]["mean"] for g in eventually(complete)} == metrics


@on_both_databases
def test_a_breach_in_the_watch_restores_the_previous_version(service):
    release = start_canary(service, steps=[], watch="1h", guards=[*LIMIT, {"metric": "thumbs_up", "limit": 0.5}])
    earlier = datetime.now(UTC) - timedelta(hours=1)
    report(service, "calls", routed(service, at=earlier.isoformat()) + routed(service, version="1.0.0"))

    report(service, "calls", routed(service, 30, error="Timeout", key_hash=None))

    reason = service.until(release, "rolled_back")["reason"]
    assert reason == "rolled back by the watch: error 100% (30 keys) against the limit of 20%; there was no control"
    assert service.serves()["version"] == "1.0.0"


def test_the_watch_counts_the_calls_of_an_app_whose_clock_is_behind_but_not_the_canary_s(service):
    release = start_canary(service, steps=[], watch="1h", guards=LIMIT)
    report(service, "calls", routed(service, release=release, step=0))
    behind = datetime.now(UTC) - timedelta(minutes=2)

    report(service, "calls", routed(service, 30, error="Timeout", key_hash=None, at=behind.isoformat()))

    assert "error 100% (30 keys)" in service.until(release, "rolled_back")["reason"]


def test_a_watch_whose_workflow_is_gone_is_restarted_and_ends_in_time(service):
    release = start_canary(service, steps=[], watch="1h", guards=LIMIT)
    service.stop("worker")
    workflow = service.temporal.get_workflow_handle(f"{NAME}@1.0.1/{release}")
    service.run(workflow.terminate())

    async def an_hour_on():
        return datetime.now(UTC) + timedelta(hours=1)

    service.start_worker(clock=an_hour_on)

    service.until(release, "prod", watch_until=None)
    assert service.run(workflow.result()) == "prod"


def test_the_next_canary_ends_the_watch_and_its_workflow(service):
    release = start_canary(service, steps=[], watch="1h", guards=LIMIT)

    start_canary(service, "1.0.2")

    assert service.run(service.temporal.get_workflow_handle(f"{NAME}@1.0.1/{release}").result()) == "prod"
    assert service.status(release)["watch_until"] is None


def test_a_long_canary_continues_as_new_and_still_reaches_prod(model, api, temporal_address, monkeypatch):
    monkeypatch.setattr("workflows.activity_options.LONGEST_HISTORY", 60)

    histories = histories_of_a_canary(api, temporal_address, "15h")

    assert api.status()["state"] == "prod"
    assert len(histories) >= 2
    assert max(histories) < 80
