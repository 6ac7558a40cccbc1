"""Moving a release or an experiment from one stage to the next."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from temporalio import activity

from application.steps.context import ActivityContext, WorkflowKey
from domain.lifecycle.commands import Advance, AdvanceExperiment
from domain.lifecycle.state import ExperimentStage, ExperimentState, Release, ReleaseState, Stage
from store.registry import catalog

State = ReleaseState | ExperimentState

SHIFT = timedelta(hours=1)
"""How long an activity that waits may run, or a judge may sleep, before the workflow starts the next."""


@dataclass(frozen=True)
class StepResult:
    """Where the log says that a release or an experiment is."""

    state: State
    wake_in: float | None = None
    """Seconds until time alone could move it on."""
    has_work: bool = True
    """False once it is known to have no shadow run, canary or watch going on."""
    asleep: bool = False
    """Its judge has nothing to do until a signal, or `wake_in`."""

    @classmethod
    def of(cls, release: Release, now: datetime) -> "StepResult":
        due = {"review": release.deadline, "staging": release.earliest_exit}.get(release.state)
        wake_in = None if due is None or release.paused else max((due - now).total_seconds(), 0)
        has_work = release.awaits_shadow or release.state == "canary" or release.watch_until is not None
        return cls(release.state, wake_in, has_work)

    def has_work_in(self, state: State) -> bool:
        return self.state == state and self.has_work


class Stages:
    def __init__(self, ledger: ActivityContext) -> None:
        self._ledger = ledger

    @activity.defn(name="advance_release")
    async def advance_release(self, key: WorkflowKey, leaving: Stage) -> StepResult:
        await self._ledger.execute(key.prompt, Advance(**await self._ledger.stamp(key), leaving=leaving))
        progress = StepResult.of(await self._ledger.release(key), await self._ledger.now())
        if leaving == "staging" and (await self._ledger.database.read(catalog.prompt, key.prompt)).open_experiment:
            return replace(progress, wake_in=None)  # The experiment's end sends the signal.
        return progress

    @activity.defn(name="advance_experiment")
    async def advance_experiment(self, key: WorkflowKey, leaving: ExperimentStage) -> StepResult:
        ledger = self._ledger
        await ledger.execute(key.prompt, AdvanceExperiment(**await ledger.experiment_stamp(key), leaving=leaving))
        experiment, now = await ledger.experiment(key), await ledger.now()
        expires_in = max((experiment.deadline - now).total_seconds(), 0)
        return StepResult(experiment.state, expires_in if experiment.state == "review" else None)
