"""One release, from draft to prod.

The workflow holds order and waiting, and no truth. Each step asks the log, so it can be started at any stage, and an
abort that it has not yet heard of still stops it.
"""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

from temporalio import workflow

with workflow.unsafe.imports_passed_through():
    from activities.canary import Canary
    from activities.gate import Gate
    from activities.ledger import ReleaseKey
    from activities.shadow import Shadow
    from activities.stages import Progress, Stages
    from domain.state import ReleaseState, Stage
    from workflows.options import LONG, LONGEST_HISTORY, QUICK


@workflow.defn(name="Release")
class ReleaseWorkflow:
    @workflow.init
    def __init__(self, release: ReleaseKey, state: ReleaseState) -> None:
        self._release = release
        self._progress = Progress(state)
        self._news = False

    @workflow.run
    async def run(self, release: ReleaseKey, state: ReleaseState) -> ReleaseState:
        """`state` is where the log had it. Steps that it is past, or has ended before, do nothing."""
        await self._leave("draft")
        await self._run_gate()
        await self._leave("eval")
        await self._leave("review")  # approvals arrive as signals, or it expires
        await self._work_in("staging", Shadow.run_shadow)  # where capture is on; it can block
        await self._leave("staging")  # once the soak is over
        await self._work_in("canary", Canary.judge_canary)  # it ramps up, or rolls back
        await self._work_in("prod", Canary.watch_prod)  # a breach restores the previous version
        return self._progress.state

    @workflow.signal
    def look_at_the_log(self) -> None:
        """Someone approved, resumed or aborted. The signal has no authority: the log says what happened."""
        self._news = True

    async def _leave(self, stage: Stage) -> None:
        while self._progress.state == stage:
            self._news = False
            self._progress = await workflow.execute_activity_method(
                Stages.advance, args=[self._release, stage], **QUICK
            )
            if self._progress.state == stage:
                await self._wait_for_news(self._progress.wake_in)

    async def _run_gate(self) -> None:
        if self._progress.state == "eval":
            await workflow.execute_activity_method(Gate.run_gate, self._release, **LONG)

    async def _work_in(self, state: ReleaseState, shift: Callable[[Any, ReleaseKey], Awaitable[Progress]]) -> None:
        """It may take weeks, so it goes in shifts, and starts a new history before this one grows long."""
        while self._progress.has_work_in(state):
            history = workflow.info()
            if history.get_current_history_length() > LONGEST_HISTORY or history.is_continue_as_new_suggested():
                workflow.continue_as_new(args=[self._release, state])
            self._progress = await workflow.execute_activity_method(shift, self._release, **LONG)

    async def _wait_for_news(self, seconds: float | None) -> None:
        with suppress(TimeoutError):
            # Temporal reads a timeout of zero as none at all.
            await workflow.wait_condition(lambda: self._news, timeout=None if seconds is None else max(seconds, 0.01))
