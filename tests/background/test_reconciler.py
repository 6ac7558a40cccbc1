"""Tests the reconciler on a real Temporal server with no worker."""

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


class SpyClient:
    """A real client, whose calls are counted and whose starts can be made to go wrong."""

    def __init__(self, client):
        self.client, self.calls, self.fault = client, Counter(), {}

    def __getattr__(self, name):
        self.calls[name] += 1
        return getattr(self.client, name)

    async def start_workflow(self, *arguments, **options):
        self.calls["start_workflow"] += 1
        if fault := self.fault.get(options["id"].partition("@")[0]):
            await fault()
        return await self.client.start_workflow(*arguments, **options)


@pytest.fixture
def spy(api, temporal_address):
    return SpyClient(api.run(temporal.connect(temporal_address)))


@pytest.fixture
def reconciler(api, spy):
    queue = temporal.task_queue(api.run(api.database.read(schema.installation)))
    return Reconciler(ActivityContext(api.database, api.notifier), spy, queue)


def pending_signals(api):
    return list(api.run(api.database.read(signal_outbox.pending)))


def test_a_failure_in_one_release_does_not_delay_anothers_signal(api, spy, reconciler):
    async def fail():
        raise ValueError

    spy.fault = {"hangs": asyncio.Event().wait, "fails": fail}
    hangs, fails, _ = (api.release(name=name) for name in ("hangs", "fails", "fine"))

    api._start("reconciler", reconciler.run())

    eventually(lambda: pending_signals(api) == [hangs, fails])
    assert api.run(api.database.read(signal_outbox.lag)) > 0
    spy.fault.clear()
    eventually(lambda: pending_signals(api) == [hangs])


def test_a_sweep_costs_one_call_while_all_is_well_and_restarts_only_what_is_gone(api, spy, reconciler):
    releases = [api.release(name=f"prompt-{number}") for number in range(5)]
    api._start("reconciler", reconciler.run())
    eventually(lambda: not pending_signals(api))
    api.stop("reconciler")

    def calls_of_a_sweep(thorough):
        spy.calls.clear()
        api.run(reconciler.sweep(thorough))
        return spy.calls

    eventually(lambda: calls_of_a_sweep(thorough=False) == {"list_workflows": 1})
    handle = spy.client.get_workflow_handle(f"prompt-0@1.0.0/{releases[0]}")
    api.run(handle.terminate())
    assert eventually(lambda: calls_of_a_sweep(thorough=False)["start_workflow"]) == 1
    assert api.run(handle.describe()).status == WorkflowExecutionStatus.RUNNING
    assert calls_of_a_sweep(thorough=True) == {"list_workflows": 1, "get_workflow_handle": 5}


def test_a_sweep_ends_only_this_installations_workflows_that_the_log_lacks(api, spy, reconciler):
    queue = temporal.task_queue(api.run(api.database.read(schema.installation)))
    ended = api.release(name="ended")
    api.act(ended, "abort", "author")
    queues = {
        f"gone@1.0.0/rel_{queue}": queue,
        f"gone@experiment/exp_{queue}": queue,
        f"theirs@1.0.0/rel_{queue}": f"{queue}-other",
        f"new@1.0.0/{api.release(name='new')}": queue,
        f"ended@1.0.0/{ended}": queue,
        f"{queue}/retention-2026": queue,
    }
    handles = [api.run(spy.client.start_workflow("Release", id=name, task_queue=on)) for name, on in queues.items()]

    async def listed():
        return {found.id async for found in spy.client.list_workflows("ExecutionStatus = 'Running'")}

    eventually(lambda: api.run(listed()) >= queues.keys())
    api.run(reconciler.sweep(thorough=False))

    assert [api.run(handle.describe()).status.name for handle in handles] == ["TERMINATED"] * 2 + ["RUNNING"] * 4


def test_a_pending_signal_for_an_unknown_subject_is_dropped(api, reconciler):
    api.run(api.database.write(signal_outbox.enqueue, ["rel_unknown", "exp_unknown"]))

    api._start("reconciler", reconciler.run())

    eventually(lambda: not pending_signals(api))


def test_a_pending_signal_enqueued_again_keeps_its_timestamp(api):
    release = api.release()
    first = api.run(api.database.read(signal_outbox.pending_for, release))

    api.act(release, "pause", "author")

    renewed = api.run(api.database.read(signal_outbox.pending_for, release))
    assert (renewed.ticket != first.ticket, renewed.owed_since) == (True, first.owed_since)


def test_a_workflows_event_wakes_the_other_workflows_that_it_affects_and_not_its_own(api):
    trial = StoredTrial(api, canary={"watch": "1h", "guards": [{"metric": "error", "limit": 0.2}]})
    trial.in_prod("1.0.1").live("1.0.2")
    for subject in pending_signals(api):
        api.run(
            api.database.write(
                signal_outbox.acknowledge, api.run(api.database.read(signal_outbox.pending_for, subject))
            )
        )

    trial.do(
        commands.ApplyWatchAnalysis, WORKFLOW, analysis=CanaryAnalysis(step=4, verdict="breach", summary="error 100%")
    )

    assert (trial.experiment.state, pending_signals(api)) == ("stopped", [trial.experiment_id])


@pytest.mark.parametrize(
    ("workflow", "ids"),
    [
        ("a/b@1.0.0/rel_1", {"prompt": "a/b", "release": "rel_1"}),
        ("a/b@experiment/exp_1", {"prompt": "a/b", "experiment": "exp_1"}),
        ("promptramp-1/retention-2026-03-14T09:00:00Z", {}),
    ],
)
def test_a_log_line_names_only_what_its_workflow_is_about(workflow, ids):
    assert temporal.ids_from_workflow_id(workflow) == ids
