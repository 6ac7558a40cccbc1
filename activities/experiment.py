"""The activities of the experiment workflow. Their registered names are in stored histories, and cannot change."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import TypeVar

from temporalio import activity

from activities.attempts import ActivityAttempt
from adapters.models import Models
from application.steps import experiment, transitions
from application.steps.context import ActivityContext
from application.steps.failures import fail_experiment_stage
from application.steps.gate import Gate
from application.steps.payloads import State, StepResult, WorkflowInput, WorkflowKey
from domain.lifecycle.commands import Step
from domain.lifecycle.state import ExperimentStage

T = TypeVar("T")


class ExperimentActivities:
    def __init__(self, context: ActivityContext, models: Models) -> None:
        self._context, self._gate = context, Gate(context, models)
        self._analysis = context.for_analysis()

    @activity.defn(name="advance_experiment")
    async def advance(self, key: WorkflowKey, leaving: ExperimentStage) -> StepResult:
        work = partial(transitions.advance_experiment, self._context, key, leaving)
        return await self._attempt(key, leaving, "transition", work)

    @activity.defn(name="gate_variants")
    async def run_gates(self, key: WorkflowKey) -> None:
        work = partial(self._gate.run_for_variants, key)
        # Giving up blocks only the variant that crashed, so the others still need their gates.
        while (after_giving_up := await self._attempt(key, "eval", "gate", work)) and after_giving_up.state == "eval":
            pass

    @activity.defn(name="judge_variants")
    async def analyze_variants(self, request: WorkflowInput) -> StepResult:
        work = partial(experiment.run_experiment, self._analysis, request)
        return await self._attempt(request, "running", "analysis", work)

    @activity.defn(name="conclude_experiment")
    async def conclude(self, key: WorkflowKey) -> None:
        await self._attempt(key, None, "conclusion", partial(experiment.conclude_experiment, self._context, key))

    async def _attempt(
        self, key: WorkflowKey, stage: State | None, step: Step, work: Callable[[], Awaitable[T]]
    ) -> T | StepResult:
        context = self._analysis if step == "analysis" else self._context
        give_up = partial(fail_experiment_stage, context, key, stage, step)
        return await ActivityAttempt(context.database, key.id, step).run(work, give_up)
