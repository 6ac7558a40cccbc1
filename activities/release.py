"""The activities of the release workflow. Their registered names are in stored histories, and cannot change."""

from temporalio import activity

from activities.heartbeat import with_heartbeats
from adapters.models import Models
from application.steps import canary, transitions
from application.steps.context import ActivityContext
from application.steps.gate import Gate
from application.steps.payloads import StepResult, WorkflowInput, WorkflowKey
from application.steps.shadow import ShadowRun
from domain.lifecycle.state import Stage


class ReleaseActivities:
    def __init__(self, context: ActivityContext, models: Models) -> None:
        self._context, self._gate, self._shadow = context, Gate(context, models), ShadowRun(context, models)

    @activity.defn(name="advance_release")
    async def advance(self, key: WorkflowKey, leaving: Stage) -> StepResult:
        return await transitions.advance_release(self._context, key, leaving)

    @activity.defn(name="run_gate")
    async def run_gate(self, key: WorkflowKey) -> None:
        await with_heartbeats(self._gate.run_for_release(key))

    @activity.defn(name="run_shadow")
    async def run_shadow(self, request: WorkflowInput) -> StepResult:
        return await with_heartbeats(self._shadow.run(request))

    @activity.defn(name="judge_canary")
    async def analyze_canary(self, request: WorkflowInput) -> StepResult:
        return await with_heartbeats(canary.run_canary(self._context, request))

    @activity.defn(name="watch_prod")
    async def watch_prod(self, request: WorkflowInput) -> StepResult:
        return await with_heartbeats(canary.run_watch(self._context, request))
