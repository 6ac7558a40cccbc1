"""Canaries with graded metrics, and their samples. A canary is walked to its first step with no Temporal."""

import json

from domain.lifecycle import commands
from tests.support.canaries import report, routed
from tests.support.scene import _as_workflow as as_workflow
from tests.support.story import NAME, PASSED
from tests.support.traffic import rows
from tests.support.waiting import eventually

LABEL = {"regex": "^(billing|shipping)$"}
RUBRIC = {"judge": "The reply names the right team."}


def graded_policy(checks, steps=(50,), **more):
    """`checks` has a check for each metric. Each is guarded."""
    return {
        "review": {"approvals": 0},
        "staging": {"shadow": {"inputs": 0}},
        "capture": {"rate": 1, "outputs": True},
        "metrics": {name: {"check": check} for name, check in checks.items()},
        "canary": {"steps": steps, "step_duration": "1h", "min_keys": 20, "guards": [{"metric": m} for m in checks]},
    } | more


def graded_canary(api, checks, version="1.0.1", **more):
    api.policy(**graded_policy(checks, **more))
    if api.serves() is None:
        api.pin("1.0.0")
    release = api.release(version)
    as_workflow(api, commands.Advance, release=release, leaving="draft")
    as_workflow(api, commands.ConcludeGate, release=release, gate=PASSED)
    for stage in ("eval", "review", "staging"):
        as_workflow(api, commands.Advance, release=release, leaving=stage)
    assert api.status(release)["state"] == "canary"
    return release


def captures_of(calls, output="billing", **fields):
    """`output` may be a function of the call."""
    return [
        {"call": call["id"], "prompt": NAME, "version": call["version"], "key_hash": call["key_hash"]}
        | {"variables": {"ticket": "Where is my refund?"}, "output": output(call) if callable(output) else output}
        | fields
        for call in calls
    ]


def send_samples(api, keys=10, output="billing", calls=None, **fields):
    """Reports a call and its capture for each key, and gives the calls."""
    calls = calls or routed(api, keys)
    assert report(api, "calls", calls)["refused"] == []
    assert report(api, "captures", captures_of(calls, output, **fields))["refused"] == []
    return calls


def jobs(api, *states):
    return [row for row in rows(api, "grades") if not states or row.state in states]


def until_jobs(api, count, *states):
    """Waits until this many jobs are in these states."""
    states = states or ("graded", "failed")
    eventually(lambda: len(jobs(api, *states)) >= count, what=lambda: f"{count} {states}; there are {jobs(api)}")
    return jobs(api, *states)


def grades(api):
    """Each score's value, by its call and name."""
    return {(row.call, row.name): row.value for row in rows(api, "scores")}


def shown_to_grader(request):
    return json.loads(request["messages"][-1]["content"])


def verdict(passed, reason="It fits."):
    return json.dumps({"reason": reason, "pass": passed})


def honest_grader(request):
    return verdict(shown_to_grader(request)["output"] == "billing", "It should say billing.")
