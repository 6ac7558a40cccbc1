"""The activities of the experiment workflow. Their registered names are in stored histories, and cannot change."""

from temporalio import activity

from activities.heartbeat import with_heartbeats
from adapters.models import Models
from application.steps import experiment, transitions
from application.steps.context import ActivityContext
from application.steps.gate import Gate
from application.steps.payloads import StepResult, WorkflowInput, WorkflowKey
from domain.lifecycle.state import ExperimentStage


class ExperimentActivities:
    def __init__(self, context: ActivityContext, models: Models) -> None:
        self._context, self._gate = context, Gate(context, models)

    @activity.defn(name="advance_experiment")
    async def advance(self, key: WorkflowKey, leaving: ExperimentStage) -> StepResult:
        return await transitions.advance_experiment(self._context, key, leaving)

    @activity.defn(name="gate_variants")
    async def run_gates(self, key: WorkflowKey) -> None:
        await with_heartbeats(self._gate.run_for_variants(key))

    @activity.defn(name="judge_variants")
    async def analyze_variants(self, request: WorkflowInput) -> StepResult:
        return await with_heartbeats(experiment.run_experiment(self._context, request))

    @activity.defn(name="conclude_experiment")
    async def conclude(self, key: WorkflowKey) -> None:
        await with_heartbeats(experiment.conclude_experiment(self._context, key))
