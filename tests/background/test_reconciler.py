"""The reconciler alone, on a real Temporal server with no worker."""

import asyncio
from collections import Counter

import pytest
from temporalio.client import WorkflowExecutionStatus

from adapters import temporal
from application.steps.context import ActivityContext
from background.reconciler import Reconciler
from domain.common.names import WORKFLOW
from domain.lifecycle import commands
from domain.rollout.canary_verdicts import CanaryAnalysis
from store.db import schema
from store.eventlog import signal_outbox
from tests.support.experiments import StoredTrial
from tests.support.waiting import eventually


class Watched:
    """A real client, whose calls are counted and whose starts can be made to go wrong."""

    def __init__(self, client):
        self.client, self.calls, self.trouble = client, Counter(), {}

    def __getattr__(self, name):
        self.calls[name] += 1
        return getattr(self.client, name)

    async def start_workflow(self, *arguments, **options):
        self.calls["start_workflow"] += 1
        if trouble := self.trouble.get(options["id"].partition("@")[0]):
            await trouble()
        return await self.client.start_workflow(*arguments, **options)


@pytest.fixture
def watched(api, temporal_address):
    return Watched(api.run(temporal.connect(temporal_address)))


@pytest.fixture
def reconciler(api, watched):
    queue = temporal.task_queue(api.run(api.database.read(schema.installation)))
    return Reconciler(ActivityContext(api.database, api.notifier), watched, queue)


def owed(api):
    return list(api.run(api.database.read(signal_outbox.pending)))


def test_one_releases_trouble_does_not_hold_up_anothers_signal(api, watched, reconciler):
    async def fail():
        raise ValueError

    watched.trouble = {"hangs": asyncio.Event().wait, "fails": fail}
    hangs, fails, _ = (api.release(name=name) for name in ("hangs", "fails", "fine"))

    api._start("reconciler", reconciler.run())

    eventually(lambda: owed(api) == [hangs, fails])
    assert api.run(api.database.read(signal_outbox.lag)) > 0
    watched.trouble.clear()
    eventually(lambda: owed(api) == [hangs])


def test_a_sweep_costs_one_call_while_all_is_well_and_restarts_just_what_is_gone(api, watched, reconciler):
    releases = [api.release(name=f"prompt-{number}") for number in range(5)]
    api._start("reconciler", reconciler.run())
    eventually(lambda: not owed(api))
    api.stop("reconciler")

    def calls_of_a_sweep(thorough):
        watched.calls.clear()
        api.run(reconciler.sweep(thorough))
        return watched.calls

    eventually(lambda: calls_of_a_sweep(thorough=False) == {"list_workflows": 1})
    handle = watched.client.get_workflow_handle(f"prompt-0@1.0.0/{releases[0]}")
    api.run(handle.terminate())
    assert eventually(lambda: calls_of_a_sweep(thorough=False)["start_workflow"]) == 1
    assert api.run(handle.describe()).status == WorkflowExecutionStatus.RUNNING
    assert calls_of_a_sweep(thorough=True) == {"get_workflow_handle": 5}


def test_a_nudge_that_is_renewed_keeps_its_age(api):
    release = api.release()
    first = api.run(api.database.read(signal_outbox.pending_for, release))

    api.act(release, "pause", "author")

    renewed = api.run(api.database.read(signal_outbox.pending_for, release))
    assert (renewed.ticket != first.ticket, renewed.owed_since) == (True, first.owed_since)


def test_a_workflows_event_wakes_the_other_workflows_that_it_bears_on_and_not_its_own(api):
    trial = StoredTrial(api, canary={"watch": "1h", "guards": [{"metric": "error", "limit": 0.2}]})
    trial.in_prod("1.0.1").live("1.0.2")
    for subject in owed(api):
        api.run(
            api.database.write(
                signal_outbox.acknowledge, api.run(api.database.read(signal_outbox.pending_for, subject))
            )
        )

    trial.do(
        commands.ApplyWatchAnalysis, WORKFLOW, analysis=CanaryAnalysis(step=4, verdict="breach", summary="error 100%")
    )

    assert (trial.experiment.state, owed(api)) == ("stopped", [trial.experiment_id])


@pytest.mark.parametrize(
    ("workflow", "ids"),
    [
        ("a/b@1.0.0/rel_1", {"prompt": "a/b", "release": "rel_1"}),
        ("a/b@experiment/exp_1", {"prompt": "a/b", "experiment": "exp_1"}),
        ("promptramp-1/retention-2026-03-14T09:00:00Z", {}),
    ],
)
def test_a_log_line_names_just_what_its_workflow_is_about(workflow, ids):
    assert temporal.ids_in(workflow) == ids
