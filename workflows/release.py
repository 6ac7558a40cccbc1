"""Takes one release from draft to prod."""

from temporalio import workflow

from workflows.base import LogDrivenWorkflow

with workflow.unsafe.imports_passed_through():
    from activities.release import ReleaseActivities as Activities
    from application.steps.payloads import State, WorkflowInput


@workflow.defn(name="Release")
class ReleaseWorkflow(LogDrivenWorkflow):
    @workflow.init
    def __init__(self, release: WorkflowInput, state: State) -> None:
        super().__init__(release, state, Activities.advance)

    @workflow.run
    async def run(self, release: WorkflowInput, state: State) -> State:
        """`state` is where the log had the release at the start. A step for any other state does nothing."""
        await self._wait_to_leave("draft")
        await self._run_once_in("eval", Activities.run_gate, "Run the suite")
        await self._wait_to_leave("eval")
        await self._wait_to_leave("review")  # approved, rejected or expired
        await self._poll_in("staging", Activities.run_shadow, "Replay captured inputs")  # it can block the release
        await self._wait_to_leave("staging")  # once the soak, and any experiment, is over
        await self._poll_in("canary", Activities.analyze_canary, "Analyse the canary")  # ramps up, or rolls back
        await self._poll_in("prod", Activities.watch_prod, "Watch prod's limits")  # a breach rolls back
        return self._last.state
