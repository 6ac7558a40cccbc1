"""Canaries that go wrong, with their calls, captures and grades. No worker runs, so the test takes each step."""

from datetime import UTC, datetime, timedelta
from uuid import uuid4

from application.retention import Retention
from application.steps.canary import analyze_release
from application.steps.context import ActivityContext
from domain.common.names import WORKFLOW
from domain.lifecycle import commands
from domain.traffic.time_buckets import minute_of
from store.db.dialects import upsert
from store.db.tables.grading import GradeRow
from store.db.tables.traffic import ScoreRow
from store.eventlog import command_handler
from store.registry import catalog
from tests.support.canaries import report, routed
from tests.support.story import NAME, PASSED
from tests.support.traffic import send

ONE_LABEL = {"regex": "^(billing|shipping)$"}
OUTPUTS = {"capture": {"rate": 1, "outputs": True}}
GRADED = OUTPUTS | {"metrics": {"one_label": {"check": ONE_LABEL}}}
RATED = OUTPUTS | {"metrics": {"thumbs_up": {}}}


def as_workflow(api, kind, release, **fields):
    command = kind(by=WORKFLOW, at=datetime.now(UTC), release=release, **fields)
    api.run(api.database.append(command_handler.execute, NAME, command, uuid4().hex))


def canary(api, metric="error", policy=None, guard=None, **rules):
    """Gives the id of a release of 1.0.1 at 50%, beside 1.0.0."""
    rules = {"steps": [50], "min_keys": 20, "guards": [{"metric": metric} | (guard or {})]} | rules
    api.policy(review={"approvals": 0}, staging={"shadow": {"inputs": 0}}, canary=rules, **policy or {})
    api.pin("1.0.0")
    return to_canary(api, api.release("1.0.1"))


def to_canary(api, release):
    as_workflow(api, commands.Advance, release, leaving="draft")
    as_workflow(api, commands.ConcludeGate, release, gate=PASSED)
    for stage in ("eval", "review", "staging"):
        if api.status(release)["state"] == stage:
            as_workflow(api, commands.Advance, release, leaving=stage)
    assert api.status(release)["state"] == "canary"
    return release


def analyse(api, release):
    prompt, found = api.run(api.database.read(catalog.release, release))
    analysis = api.run(api.database.read(analyze_release, prompt, found))
    kind = commands.ApplyCanaryAnalysis if found.state == "canary" else commands.ApplyWatchAnalysis
    as_workflow(api, kind, release, analysis=analysis)


def traffic(api, ticket="Where is my refund?", bad="It is billing, I think.", **facts):
    """Reports and captures a call for each of 120 keys. Gives the candidate's calls and stable's.

    `ticket` may be a function of the call.
    """
    calls = routed(api, 120, **facts)
    send(api, *calls)
    captures = [
        {name: call[name] for name in ("prompt", "version", "key_hash")}
        | {"call": call["id"], "variables": {"ticket": ticket(call) if callable(ticket) else ticket}}
        | ({} if call.get("error") else {"output": bad if call["version"] == "1.0.1" else "billing"})
        for call in calls
    ]
    report(api, "captures", captures)
    return [[call for call in calls if call["version"] == version] for version in ("1.0.1", "1.0.0")]


def grade(api, calls, value, name="one_label", comment=None):
    """Stores scores as a worker does, since an app's token may not write a graded metric."""
    now, copied = datetime.now(UTC), ("prompt", "version", "key_hash", "release", "step")
    score = {"name": name, "value": value, "comment": comment, "at": now, "minute": minute_of(now), "env": "prod"}
    rows = [score | {"call": call["id"]} | {field: call[field] for field in copied} for call in calls]
    api.run(api.database.write(upsert, ScoreRow, rows))
    job = {"metric": name, "prompt": NAME, "state": "graded", "queued_at": now}
    jobs = [job | {field: row[field] for field in ("call", "release", "step", "key_hash")} for row in rows]
    api.run(api.database.write(upsert, GradeRow, jobs))


def rolled_back(api, metric="one_label", policy=GRADED, comment="It is a sentence.", **texts):
    """Gives a release that a guard on a score rolled back, and the candidate's calls."""
    release = canary(api, metric, policy)
    candidate, stable = traffic(api, **texts)
    grade(api, candidate, 0, metric, comment)
    grade(api, stable, 1, metric)
    analyse(api, release)
    assert api.status(release)["state"] == "rolled_back"
    return release, candidate


def sweep(api, days):
    api.run(Retention(ActivityContext(api.database, api.notifier, None)).sweep(datetime.now(UTC) + timedelta(days)))
