"""The activities of the release workflow. Their registered names are in stored histories, and cannot change."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import TypeVar

from temporalio import activity

from activities.attempts import ActivityAttempt
from adapters.models import Models
from adapters.temporal import is_model_queue
from application.steps import canary, transitions
from application.steps.context import ActivityContext
from application.steps.failures import fail_release_stage
from application.steps.gate import Gate
from application.steps.payloads import State, StepResult, WorkflowInput, WorkflowKey
from application.steps.shadow import ShadowRun
from domain.lifecycle.commands import Step
from domain.lifecycle.state import Stage

T = TypeVar("T")


class ReleaseActivities:
    def __init__(self, context: ActivityContext, models: Models) -> None:
        self._context, self._gate, self._shadow = context, Gate(context, models), ShadowRun(context, models)
        self._analysis = context.for_analysis()

    @activity.defn(name="advance_release")
    async def advance(self, key: WorkflowKey, leaving: Stage) -> StepResult:
        work = partial(transitions.advance_release, self._context, key, leaving)
        return await self._attempt(key, leaving, "transition", work)

    @activity.defn(name="run_gate")
    async def run_gate(self, key: WorkflowKey) -> None:
        await self._attempt(key, "eval", "gate", partial(self._gate.run_for_release, key))

    @activity.defn(name="run_shadow")
    async def run_shadow(self, request: WorkflowInput) -> StepResult:
        """Waits for inputs on the main queue, and replays them on the model queue."""
        work = self._shadow.replay if is_model_queue(activity.info().task_queue) else self._shadow.wait_for_inputs
        return await self._attempt(request, "staging", "shadow run", partial(work, request))

    @activity.defn(name="judge_canary")
    async def analyze_canary(self, request: WorkflowInput) -> StepResult:
        return await self._attempt(request, "canary", "analysis", partial(canary.run_canary, self._analysis, request))

    @activity.defn(name="watch_prod")
    async def watch_prod(self, request: WorkflowInput) -> StepResult:
        return await self._attempt(request, "prod", "watch", partial(canary.run_watch, self._analysis, request))

    async def _attempt(
        self, key: WorkflowKey, stage: State, step: Step, work: Callable[[], Awaitable[T]]
    ) -> T | StepResult:
        # An attempt probes its work's pool, so that waiting for a full pool does not count as a hang.
        context = self._analysis if step in ("analysis", "watch") else self._context
        give_up = partial(fail_release_stage, context, key, stage, step)
        return await ActivityAttempt(context.database, key.id, step).run(work, give_up)
