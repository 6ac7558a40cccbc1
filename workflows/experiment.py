"""One experiment, from its variants' gates to its results."""

from temporalio import workflow

from workflows.base import LogDrivenWorkflow

with workflow.unsafe.imports_passed_through():
    from application.steps.context import WorkflowKey
    from application.steps.experiment import Experiments
    from application.steps.gate import Gate
    from application.steps.transitions import Stages, State
    from workflows.activity_options import LONG


@workflow.defn(name="Experiment")
class ExperimentWorkflow(LogDrivenWorkflow):
    @workflow.init
    def __init__(self, experiment: WorkflowKey, state: State) -> None:
        super().__init__(experiment, state, Stages.advance_experiment)

    @workflow.run
    async def run(self, experiment: WorkflowKey, state: State) -> State:
        """`state` is where the log had it. Steps that it is past, or has ended before, do nothing."""
        await self._once_in("eval", Gate.gate_variants)  # one that fails is dropped, and the rest go on
        await self._leave("eval")
        await self._leave("review")  # once each is approved, rejected or expired
        await self._work_in("running", Experiments.judge_variants)  # until the planned end, or someone stops it
        await workflow.execute_activity_method(Experiments.conclude_experiment, experiment, **LONG)
        return self._progress.state
