"""One release, from draft to prod."""

from temporalio import workflow

from workflows.base import LogDrivenWorkflow

with workflow.unsafe.imports_passed_through():
    from application.steps.canary import Canary
    from application.steps.context import WorkflowKey
    from application.steps.gate import Gate
    from application.steps.shadow import Shadow
    from application.steps.transitions import Stages, State


@workflow.defn(name="Release")
class ReleaseWorkflow(LogDrivenWorkflow):
    @workflow.init
    def __init__(self, release: WorkflowKey, state: State) -> None:
        super().__init__(release, state, Stages.advance_release)

    @workflow.run
    async def run(self, release: WorkflowKey, state: State) -> State:
        """`state` is where the log had it. Steps that it is past, or has ended before, do nothing."""
        await self._leave("draft")
        await self._once_in("eval", Gate.run_gate)
        await self._leave("eval")
        await self._leave("review")  # approvals arrive as signals, or it expires
        await self._work_in("staging", Shadow.run_shadow)  # where capture is on; it can block
        await self._leave("staging")  # once the soak is over, and any experiment
        await self._work_in("canary", Canary.judge_canary)  # it ramps up, or rolls back
        await self._work_in("prod", Canary.watch_prod)  # a breach restores the previous version
        return self._progress.state
