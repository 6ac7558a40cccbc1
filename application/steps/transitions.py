"""Moves a release or an experiment to its next stage, if the log says that the current stage is done."""

from datetime import datetime

from application.steps.context import ActivityContext
from application.steps.payloads import StepResult, WorkflowKey
from domain.lifecycle.commands import Advance, AdvanceExperiment
from domain.lifecycle.progress import experiment_progress, release_progress
from domain.lifecycle.state import Experiment, ExperimentStage, Release, Stage
from store.registry import catalog


async def advance_release(context: ActivityContext, key: WorkflowKey, leaving: Stage) -> StepResult:
    await context.execute(key.prompt, Advance(**await context.stamp(key), leaving=leaving))
    release = await context.release(key)
    in_staging = release.state == "staging"
    experiment = (await context.database.read(catalog.prompt, key.prompt)).open_experiment if in_staging else None
    return release_result(key, release, await context.now(), experiment)


async def advance_experiment(context: ActivityContext, key: WorkflowKey, leaving: ExperimentStage) -> StepResult:
    await context.execute(key.prompt, AdvanceExperiment(**await context.experiment_stamp(key), leaving=leaving))
    return experiment_result(key, await context.experiment(key), await context.now())


def release_result(key: WorkflowKey, release: Release, now: datetime, open_experiment: str | None = None) -> StepResult:
    due = {"review": release.deadline, "staging": release.earliest_exit}.get(release.state)
    # Resuming sends a signal, and so does the end of an experiment, so neither wait needs a timer.
    wake_in = None if due is None or release.paused or open_experiment else max((due - now).total_seconds(), 0)
    has_work = release.awaits_shadow or release.state == "canary" or release.watch_until is not None
    return StepResult(release.state, wake_in, has_work, progress=release_progress(key.prompt, release, open_experiment))


def experiment_result(key: WorkflowKey, experiment: Experiment, now: datetime) -> StepResult:
    wake_in = max((experiment.deadline - now).total_seconds(), 0) if experiment.state == "review" else None
    return StepResult(experiment.state, wake_in, progress=experiment_progress(key.prompt, experiment))
