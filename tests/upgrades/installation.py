"""A small installation, with a workflow stopped in each stage."""

from temporalio.api.enums.v1 import EventType

from adapters.temporal import task_queue
from store.db import schema
from tests.support.canaries import capture, report, routed
from tests.support.scene import NOWHERE
from tests.support.story import NAME, content
from tests.support.waiting import eventually
from workflows.activity_options import LONGEST_HISTORY
from workflows.base import WAKE_UP_SIGNAL
from workflows.retention import RetentionWorkflow

SLOW = "Take your time."
"""The model never answers a version with this text, so its gate stays running."""
YEARS = "3650d"
"""Long enough that the stored releases are still open whenever a test reads them."""
IN_REVIEW = "stage/review"
CACHED = (NAME, f"{NAME}@1.0.0", "experiment/running")
"""What the SDK's cache is to hold."""

_NO_APPROVALS = {"approvals": 0}
_CONTINUED_AS_NEW = EventType.EVENT_TYPE_WORKFLOW_EXECUTION_CONTINUED_AS_NEW
_LIMIT = [{"metric": "error", "limit": 0.2}]


def fill(service, temporal_address):
    """Return a handle on each workflow run, named by the stage where it stopped."""
    service.post("/v1/webhooks", {"url": NOWHERE})
    releases = {"draft": service.release(name="stage/draft")}
    service.act(releases["draft"], "pause")
    service.start_worker(temporal_address)
    for stage in (_eval, _blocked, _review, _aborted, _staging, _shadow, _watch, _prod, _canary):
        releases[stage.__name__[1:]] = stage(service)
    found = {stage: service.status(release) for stage, release in releases.items()}
    workflows = (
        {f"release-{stage}": f"{one['prompt']}@{one['version']}/{one['id']}" for stage, one in found.items()}
        | {f"experiment-{state}": _experiment(service, state) for state in ("eval", "review", "running", "stopped")}
        | {"retention": _retention(service)}
    )
    handles = {name: service.temporal.get_workflow_handle(workflow) for name, workflow in workflows.items()}
    return handles | _continued_as_new(service)


def _continued_as_new(service):
    """Wake an idle canary until its workflow continues as new, and return both runs.

    The history must reach its real limit, because a replay compares its length with that limit.
    """
    name, canary = "stage/long-canary", {"steps": [50], "step_duration": YEARS, "step_deadline": YEARS}
    release = _until(service, name, "canary", "1.0.0", review=_NO_APPROVALS, canary=canary)
    newest = service.temporal.get_workflow_handle(f"{name}@1.0.1/{release}")
    first = service.temporal.get_workflow_handle(newest.id, run_id=service.run(newest.describe()).run_id)

    def last_event_once_idle():
        last = service.run(first.fetch_history()).events[-1].event_type
        return last in (EventType.EVENT_TYPE_TIMER_STARTED, _CONTINUED_AS_NEW) and last

    for _ in range(LONGEST_HISTORY):
        if eventually(last_event_once_idle) == _CONTINUED_AS_NEW:
            return {"release-before-continue-as-new": first, "release-after-continue-as-new": newest}
        service.run(newest.signal(WAKE_UP_SIGNAL))
    raise AssertionError("the canary's workflow did not continue as new")


def _experiment(service, state):
    name = f"experiment/{state}"
    service.policy(name, review={"expires": YEARS})
    service.pin("1.0.0", name)
    service.publish("1.0.1", name, body=content(SLOW) if state == "eval" else None)
    design = {"variants": [f"{name}@1.0.1"], "metric": "error", "max_duration": YEARS}
    path = f"/v1/experiments/{(named := service.post('/v1/experiments', design, 'author')['id'])}"
    if state != "eval":
        eventually(lambda: service.get(path)["state"] == "review")
    if state in ("running", "stopped"):
        service.post(f"{path}/approve", by="reviewer")
        eventually(lambda: service.get(path)["state"] == "running")
    if state == "stopped":
        service.post(f"{path}/stop")
        eventually(lambda: "experiment.concluded" in service.types(name))
    return f"{name}@experiment/{named}"


def _retention(service):
    queue = task_queue(service.run(service.database.read(schema.installation)))
    service.run(service.temporal.execute_workflow(RetentionWorkflow.run, id="retention", task_queue=queue))
    return "retention"


def _until(service, name, state, after=None, body=None, **policy):
    service.policy(name, **policy)
    if after:
        service.pin(after, name)
    return service.until(service.release("1.0.1", name, body=body), state)["id"]


def _eval(service):
    return _until(service, "stage/eval", "eval", body=content(SLOW))


def _blocked(service):
    suite = {"cases": [{"id": "one", "input": "say sales", "checks": [{"equals": "billing"}]}]}
    return service.until(service.release(name="stage/blocked", suite=suite), "blocked")["id"]


def _review(service):
    release = _until(service, IN_REVIEW, "review", review={"approvals": 2, "expires": YEARS})
    return service.act(release, "approve", reason="Reads well.")["id"]


def _aborted(service):
    return service.act(_until(service, "stage/aborted", "review"), "abort")["id"]


def _staging(service):
    return _until(service, "stage/staging", "staging", review=_NO_APPROVALS, staging={"soak": YEARS})


def _shadow(service):
    return _until(service, "stage/shadow", "staging", "1.0.0", review=_NO_APPROVALS, capture={"rate": 1})


def _watch(service):
    canary = {"steps": [], "guards": _LIMIT, "watch": YEARS}
    return _until(service, "stage/watch", "prod", "1.0.0", review=_NO_APPROVALS, canary=canary)


def _prod(service):
    release = _until(service, "stage/prod", "review")
    return service.until(service.act(release, "approve")["id"], "prod")["id"]


def _canary(service):
    """Take a canary to its second step, after a shadow run, with calls, scores and captures."""
    canary = {"steps": [30, 50], "step_duration": "0s", "step_deadline": YEARS, "min_keys": 5}
    staging = {"shadow": {"inputs": 2, "min_inputs": 2}}
    service.policy(review=_NO_APPROVALS, metrics={"thumbs_up": {}}, capture={"rate": 1}, staging=staging, canary=canary)
    service.pin("1.0.0")
    capture(service, 2)
    release = service.until(service.release("1.0.1"), "canary")["id"]
    report(service, "calls", calls := routed(service, 50, latency_ms=800))
    report(service, "scores", [{"call": calls[0]["id"], "name": "thumbs_up", "value": 1}])
    return service.until(release, "canary", step=1)["id"]
