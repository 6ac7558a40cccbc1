"""A workflow that is in flight when its worker is replaced must replay on the new code."""

from importlib import import_module
from pkgutil import iter_modules
from typing import get_args

import pytest
from temporalio import workflow
from temporalio.client import WorkflowHistory
from temporalio.contrib.pydantic import pydantic_data_converter
from temporalio.worker import Replayer

import workflows
from application.steps.payloads import State, WorkflowInput
from domain.lifecycle.state import OPEN_STATES, ExperimentStage
from tests.upgrades.make import FIXTURES
from workflows.base import WAKE_UP_SIGNAL
from workflows.release import ReleaseWorkflow

WORKFLOWS = {
    definition.name: kind
    for module in iter_modules(workflows.__path__)
    for kind in vars(import_module(f"workflows.{module.name}")).values()
    if (definition := getattr(kind, "__temporal_workflow_definition", None)) and isinstance(kind, type)
}


def histories(folder, pattern="*"):
    return [WorkflowHistory.from_json(path.stem, path.read_text()) for path in folder.glob(f"histories/{pattern}.json")]


async def failures(saved, *kinds):
    async def each():
        for history in saved:
            yield history

    replayer = Replayer(workflows=kinds, data_converter=pydantic_data_converter)
    found = (await replayer.replay_workflows(each(), raise_on_replay_failure=False)).replay_failures
    return {history.workflow_id: found[history.run_id] for history in saved if history.run_id in found}


async def test_every_stored_history_replays(released):
    assert await failures(histories(released), *WORKFLOWS.values()) == {}


def test_every_stored_signal_still_has_a_handler(released):
    """A replay does not show this, since Temporal keeps a signal that nothing handles."""
    events = [event for history in histories(released) for event in history.events]
    sent = {event.workflow_execution_signaled_event_attributes.signal_name for event in events} - {""}

    assert sent == {WAKE_UP_SIGNAL}
    assert WAKE_UP_SIGNAL in getattr(ReleaseWorkflow, "__temporal_workflow_definition").signals


def test_every_workflow_and_every_stage_has_a_history():
    saved = [history for folder in FIXTURES.iterdir() for history in histories(folder)]
    started = {history.events[0].workflow_execution_started_event_attributes.workflow_type.name for history in saved}

    assert started == WORKFLOWS.keys()
    stages = [f"release-{stage}" for stage in OPEN_STATES] + [f"experiment-{s}" for s in get_args(ExperimentStage)]
    assert set(stages) <= {history.workflow_id for history in saved}


def test_both_runs_of_a_workflow_that_continued_as_new_have_a_history():
    saved = [history for folder in FIXTURES.iterdir() for history in histories(folder)]
    announced = {
        one.events[-1].workflow_execution_continued_as_new_event_attributes.new_execution_run_id for one in saved
    }

    assert announced & {history.run_id for history in saved}


def with_a_new_step(is_patched):
    class Changed(ReleaseWorkflow):
        async def _run_once_in(self, state, work, summary):
            if not is_patched or workflow.patched("rest-before-the-gate"):
                await workflow.sleep(60)
            await super()._run_once_in(state, work, summary)

    return Changed


@workflow.defn(name="Release", sandboxed=False)
class Careless(with_a_new_step(is_patched=False)):
    @workflow.run
    async def run(self, release: WorkflowInput, state: State) -> State:
        return await super().run(release, state)


@workflow.defn(name="Release", sandboxed=False)
class Patched(with_a_new_step(is_patched=True)):
    @workflow.run
    async def run(self, release: WorkflowInput, state: State) -> State:
        return await super().run(release, state)


@pytest.mark.parametrize(("changed", "breaks"), [(Careless, True), (Patched, False)])
async def test_a_new_step_fails_the_replay_of_all_that_are_past_it_unless_it_is_patched(released, changed, breaks):
    saved = histories(released, "release-*")

    found = await failures(saved, changed)

    assert set(found) == ({history.workflow_id for history in saved} - {"release-draft"} if breaks else set())
    assert all(isinstance(failure, workflow.NondeterminismError) for failure in found.values())
