"""Takes one experiment from its variants' gates to its results."""

from temporalio import workflow

from workflows.base import LogDrivenWorkflow

with workflow.unsafe.imports_passed_through():
    from activities.experiment import ExperimentActivities as Activities
    from application.steps.payloads import State, WorkflowInput


@workflow.defn(name="Experiment")
class ExperimentWorkflow(LogDrivenWorkflow):
    @workflow.init
    def __init__(self, experiment: WorkflowInput, state: State) -> None:
        super().__init__(experiment, state, Activities.advance)

    @workflow.run
    async def run(self, experiment: WorkflowInput, state: State) -> State:
        """`state` is where the log had the experiment at the start. A step for any other state does nothing."""
        await self._run_once_in("eval", Activities.run_gates, "Run each variant's suite")  # a failing one is dropped
        await self._wait_to_leave("eval")
        await self._wait_to_leave("review")  # once each variant is approved, rejected or expired
        await self._poll_in(
            "running", Activities.analyze_variants, "Analyse the variants"
        )  # until it ends or is stopped
        await self._run(Activities.conclude, "Log the final results")
        return self._last.state
