"""Creates one of each resource for requests to name. It starts no worker, so nothing runs and nothing is sent."""

from datetime import UTC, datetime
from uuid import uuid4

from domain.common.names import WORKFLOW
from domain.lifecycle import commands
from store.eventlog import command_handler
from tests.support.canaries import capture, report, routed
from tests.support.case_files import SUITE_WITH_A_FILE
from tests.support.service import SUITE
from tests.support.story import NAME, PASSED

NOWHERE = "https://hooks.invalid/promptramp"


def set_scene(api):
    """Gives the names and ids, by what routes call them. Prod serves 1.0.1, and 1.0.2 waits for its reviews."""
    api.policy(capture={"rate": 1}, metrics={"thumbs_up": {}})
    api.pin("1.0.0", suite=SUITE_WITH_A_FILE)
    api.pin("1.0.1")
    release = api.release("1.0.2")
    _as_workflow(api, commands.Advance, release=release, leaving="draft")
    _as_workflow(api, commands.ConcludeGate, release=release, gate=PASSED)
    _as_workflow(api, commands.Advance, release=release, leaving="eval")
    experiment = api.post("/v1/experiments", {"variants": [f"{NAME}@1.0.2"], "metric": "error"}, "author")["id"]
    _as_workflow(api, commands.ConcludeVariantGate, experiment=experiment, gate=PASSED)
    _as_workflow(api, commands.AdvanceExperiment, experiment=experiment, leaving="eval")
    report(api, "calls", [routed(api, 1, latency_ms=800)[0] | {"id": "known"}])
    report(api, "scores", [{"call": "known", "name": "thumbs_up", "value": 1, "comment": "Good."}])
    capture(api, 2)
    return {
        "prompt": NAME,
        "ref": f"{NAME}@1.0.1",
        "release": release,
        "experiment": experiment,
        "call": "known",
        "suite": api.post("/v1/suites", SUITE)["hash"],
        "token": api.post("/v1/tokens", {"actor": "spare", "role": "viewer"})["id"],
        "webhook": api.post("/v1/webhooks", {"url": NOWHERE})["id"],
    }


def _as_workflow(api, kind, **fields):
    command = kind(by=WORKFLOW, at=datetime.now(UTC), **fields)
    api.run(api.database.append(command_handler.execute, NAME, command, uuid4().hex))
