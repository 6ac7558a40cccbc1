"""What someone sees who opens a workflow in Temporal's UI. These read what the UI reads."""

import json
import threading

from temporalio.api.sdk.v1 import WorkflowMetadata

from tests.support.canaries import report, routed, start_canary
from tests.support.story import NAME
from tests.support.waiting import eventually


def handle_of(service, subject, version="1.0.1"):
    return service.temporal.get_workflow_handle(f"{NAME}@{version}/{subject}")


def details(service, handle):
    return service.run(handle.query("__temporal_workflow_metadata", result_type=WorkflowMetadata)).current_details


def shows(service, handle, *texts):
    eventually(lambda: all(text in details(service, handle) for text in texts), what=lambda: details(service, handle))


def summaries(service, handle):
    """The summary of each activity and timer in the history, or None where it has none."""
    kinds = ("activity_task_scheduled_event_attributes", "timer_started_event_attributes")
    events = [event for event in service.run(handle.fetch_history()).events if event.WhichOneof("attributes") in kinds]
    return [json.loads(event.user_metadata.summary.data or "null") for event in events]


def test_a_review_shows_who_approved_and_who_is_missing(service):
    service.policy(review={"approvals": 2})
    release = service.until(service.release("1.0.1", approvers=["legal_team"]), "review")["id"]
    handle = handle_of(service, release)

    service.act(release, "approve")

    waiting = r"1 approval and the approval of legal\_team, until 20"
    shows(service, handle, f"`{NAME}` 1.0.1", "**Stage:** review", waiting, "**Approved by:** `reviewer`")
    assert service.run(service.run(handle.describe()).static_summary()) == f"Release of `{NAME}` 1.0.1"
    assert service.run(handle.query("progress"))["approved_by"] == ["reviewer"]
    eventually(lambda: summaries(service, handle)[-1] == "Until the review expires")


def test_a_busy_canary_shows_each_step_a_pause_and_its_ending(service):
    release = start_canary(service, steps=[25, 50], step_duration="0s")
    handle = handle_of(service, release)
    shows(service, handle, "canary at 25%", "step 1 of 2")

    report(service, "calls", routed(service, 400))
    shows(service, handle, "canary at 50%", "step 2 of 2")
    service.act(release, "pause")
    shows(service, handle, "canary at 50%, paused", "a reviewer to resume it")
    service.act(release, "abort")

    assert service.run(handle.result()) == "aborted"
    assert "**Stage:** aborted" in details(service, handle)
    assert {"Run the suite", "Analyse the canary at 25%", "Analyse the canary at 50%"} < set(summaries(service, handle))
    assert None not in summaries(service, handle)


def test_an_experiment_shows_its_variants_while_their_gates_run(service, model):
    answer = threading.Event()
    model.answer = lambda _: answer.wait(60) and "billing"
    service.pin("1.0.0")
    service.publish("1.0.1")
    experiment = service.post("/v1/experiments", {"variants": [f"{NAME}@1.0.1"], "metric": "error"}, "author")["id"]
    handle = handle_of(service, experiment, "experiment")
    eventually(lambda: model.requests)

    shows(service, handle, f"`{NAME}` 1.0.1", "**Stage:** eval", "the gate's verdict on each variant")
    answer.set()
    shows(service, handle, "**Stage:** review", "1 approval for 1.0.1")
