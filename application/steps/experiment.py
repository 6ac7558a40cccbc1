"""Analyses a running experiment's traffic, and logs its final results."""

from dataclasses import replace
from functools import partial

from application.steps.analysis_loop import analyze_until_idle, seconds_to_the_next
from application.steps.context import ActivityContext
from application.steps.payloads import StepResult, WorkflowInput, WorkflowKey
from application.steps.transitions import experiment_result
from domain.analysis.experiment import metrics_that_decide
from domain.lifecycle.commands import AdvanceExperiment, ApplyExperimentAnalysis, ConcludeExperiment
from evaluation import watchdog
from store.analysis.experiment_results import results_of

PAUSE_RATIO = 4
"""Higher than a canary's, since an experiment runs for weeks and its analysis slows as its calls add up."""
CONCLUSION_SECONDS = 300
"""Extra time for the final analysis, which covers every metric. No user waits for it."""


async def run_experiment(context: ActivityContext, request: WorkflowInput) -> StepResult:
    return await analyze_until_idle(context, request, "running", partial(_analyze, context, request), PAUSE_RATIO)


async def conclude_experiment(context: ActivityContext, key: WorkflowKey) -> None:
    experiment, stamp = await context.experiment(key), await context.experiment_stamp(key)
    with watchdog.allowing(CONCLUSION_SECONDS):
        results = await context.database.read(results_of, experiment, stamp["at"])
    if results:
        await context.execute(key.prompt, ConcludeExperiment(**stamp, results=results))


async def _analyze(context: ActivityContext, key: WorkflowKey) -> StepResult:
    experiment, stamp = await context.experiment(key), await context.experiment_stamp(key)
    if (result := experiment_result(key, experiment, stamp["at"])).state != "running":
        return result
    # The guards run before the planned end is checked, so that the log records a variant that did harm.
    results = await context.database.read(results_of, experiment, stamp["at"], metrics_that_decide(experiment))
    if results and await context.execute(key.prompt, ApplyExperimentAnalysis(**stamp, results=results)):
        return replace(result, wake_in=0)
    if stamp["at"] >= experiment.deadline:
        await context.execute(key.prompt, AdvanceExperiment(**stamp, leaving="running"))
        return replace(result, wake_in=0)
    winner_from = experiment.entered_at + experiment.design.min_duration
    return replace(result, wake_in=seconds_to_the_next(stamp["at"], winner_from, experiment.deadline))
