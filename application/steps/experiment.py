"""Judging an experiment's variants, and logging its results."""

from functools import partial

from temporalio import activity

from application.steps.analysis_loop import seconds_to_the_next, work_a_shift
from application.steps.context import ActivityContext, WorkflowKey, heartbeating
from application.steps.transitions import StepResult
from domain.analysis.experiment import metrics_that_decide
from domain.lifecycle.commands import AdvanceExperiment, ApplyExperimentAnalysis, ConcludeExperiment
from store.analysis.experiment_results import results_of

REST = 4
"""Times as long as a look took. An experiment runs for weeks, and its looks grow with its calls."""


class Experiments:
    def __init__(self, ledger: ActivityContext) -> None:
        self._ledger, self._database = ledger, ledger.database

    @activity.defn(name="judge_variants")
    async def judge_variants(self, key: WorkflowKey) -> StepResult:
        return await work_a_shift(self._ledger, key, "running", partial(self._look, key), REST)

    @activity.defn(name="conclude_experiment")
    async def conclude_experiment(self, key: WorkflowKey) -> None:
        async with heartbeating():
            experiment, stamp = await self._ledger.experiment(key), await self._ledger.experiment_stamp(key)
            if results := await self._database.read(results_of, experiment, stamp["at"]):
                await self._ledger.execute(key.prompt, ConcludeExperiment(**stamp, results=results))

    async def _look(self, key: WorkflowKey) -> StepResult:
        """The guards have their say before the planned end, so that a variant that did harm is on record for it."""
        ledger = self._ledger
        experiment, stamp = await ledger.experiment(key), await ledger.experiment_stamp(key)
        if experiment.state != "running":
            return StepResult(experiment.state)
        results = await self._database.read(results_of, experiment, stamp["at"], metrics_that_decide(experiment))
        if results and await ledger.execute(key.prompt, ApplyExperimentAnalysis(**stamp, results=results)):
            return StepResult("running", wake_in=0)
        if stamp["at"] >= experiment.deadline:
            await ledger.execute(key.prompt, AdvanceExperiment(**stamp, leaving="running"))
            return StepResult("running", wake_in=0)
        winner_from = experiment.entered_at + experiment.design.min_duration
        return StepResult("running", seconds_to_the_next(stamp["at"], winner_from, experiment.deadline))
