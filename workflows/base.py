"""What the workflows of a release and of an experiment share.

They hold order and waiting, and no truth. Each step asks the log, so a workflow can be started at any stage, and an
abort that it has not yet heard of still stops it.
"""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

from temporalio import workflow

with workflow.unsafe.imports_passed_through():
    from application.steps.context import WorkflowKey
    from application.steps.transitions import State, StepResult
    from workflows.activity_options import LONG, LONGEST_HISTORY, QUICK

WAKE_UP_SIGNAL = "look_at_the_log"


class LogDrivenWorkflow:
    def __init__(self, key: WorkflowKey, state: State, advance: Callable[..., Awaitable[StepResult]]) -> None:
        self._key, self._advance = key, advance
        self._progress = StepResult(state)
        self._news = False

    @workflow.signal(name=WAKE_UP_SIGNAL)
    def look_at_the_log(self) -> None:
        """A person acted, or traffic came. The signal has no authority: the log says what happened."""
        self._news = True

    async def _leave(self, stage: State) -> None:
        while self._progress.state == stage:
            self._news = False
            self._progress = await workflow.execute_activity_method(self._advance, args=[self._key, stage], **QUICK)
            if self._progress.state == stage:
                await self._wait_for_news(self._progress.wake_in)

    async def _once_in(self, state: State, work: Callable[[Any, WorkflowKey], Awaitable[None]]) -> None:
        if self._progress.state == state:
            await workflow.execute_activity_method(work, self._key, **LONG)

    async def _work_in(self, state: State, shift: Callable[[Any, WorkflowKey], Awaitable[StepResult]]) -> None:
        """It may take weeks, so it goes in shifts, and starts a new history before this one grows long."""
        while self._progress.has_work_in(state):
            history = workflow.info()
            if history.get_current_history_length() > LONGEST_HISTORY or history.is_continue_as_new_suggested():
                workflow.continue_as_new(args=[self._key, state])
            self._news = False
            self._progress = await workflow.execute_activity_method(shift, self._key, **LONG)
            if self._progress.asleep:
                await self._wait_for_news(self._progress.wake_in)

    async def _wait_for_news(self, seconds: float | None) -> None:
        with suppress(TimeoutError):
            # Temporal reads a timeout of zero as none at all.
            await workflow.wait_condition(lambda: self._news, timeout=None if seconds is None else max(seconds, 0.01))
