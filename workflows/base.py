"""The base class of the release and experiment workflows: how they run steps, wait, and show their progress.

These workflows hold no state of their own. Each step reads the log, so a workflow can start at any stage, and an abort
stops it even before the signal arrives.
"""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

from temporalio import workflow

with workflow.unsafe.imports_passed_through():
    from adapters.temporal import model_queue
    from application.steps.payloads import State, StepResult, WorkflowInput, WorkflowKey
    from domain.lifecycle.progress import Progress
    from workflows import display
    from workflows.activity_options import ACTIVITY_OPTIONS, LONGEST_HISTORY

WAKE_UP_SIGNAL = "look_at_the_log"


class LogDrivenWorkflow:
    def __init__(self, subject: WorkflowInput, state: State, advance: Callable[..., Awaitable[StepResult]]) -> None:
        self._key, self._advance = WorkflowKey(subject.prompt, subject.id), advance
        self._woken = False
        self._record(StepResult(state, progress=subject.shown))

    @workflow.signal(name=WAKE_UP_SIGNAL, description="Makes the workflow read the log again. It grants nothing.")
    def wake_up(self) -> None:
        self._woken = True

    @workflow.query(name="progress", description="The version, stage, weight and approvals, as last read from the log.")
    def progress(self) -> Progress | None:
        return self._last.progress

    async def _wait_to_leave(self, stage: State) -> None:
        """Ask to leave the stage, and ask again after each signal or deadline until the log allows it."""
        while self._last.state == stage:
            await self._step(self._advance, [self._key, stage], f"Leave {stage}, if the log allows it")
            if self._last.state == stage:
                await self._sleep()

    async def _run_once_in(
        self, state: State, work: Callable[[Any, WorkflowKey], Awaitable[None]], summary: str
    ) -> None:
        """Run a stage's gate. It spends on models, so it may have to queue for a slot."""
        if self._last.state == state:
            await workflow.execute_activity_method(work, self._key, **_options(summary, uses_models=True))

    async def _run(self, work: Callable[[Any, WorkflowKey], Awaitable[None]], summary: str) -> None:
        await workflow.execute_activity_method(work, self._key, **_options(summary))

    async def _poll_in(
        self, state: State, poll: Callable[[Any, WorkflowInput], Awaitable[StepResult]], summary: str
    ) -> None:
        """Repeat a polling activity while the state has work. That can take weeks, so it continues as new."""
        while self._last.has_work_in(state):
            last = self._last
            request = WorkflowInput(self._key.prompt, self._key.id, last.progress, last.analysis_seconds)
            history = workflow.info()
            if history.get_current_history_length() > LONGEST_HISTORY or history.is_continue_as_new_suggested():
                workflow.continue_as_new(args=[request, state])
            await self._step(poll, [request], display.at_weight(summary, last.progress), last.needs_models)
            if self._last.asleep:
                await self._sleep()

    async def _step(
        self,
        activity: Callable[..., Awaitable[StepResult]],
        args: list[Any],
        summary: str,
        uses_models: bool = False,
    ) -> None:
        self._woken = False
        self._record(await workflow.execute_activity_method(activity, args=args, **_options(summary, uses_models)))

    def _record(self, result: StepResult) -> None:
        self._last = result
        if result.progress is not None:
            workflow.set_current_details(display.details(result.progress))

    async def _sleep(self) -> None:
        """Wait for a signal, or until the last step's `wake_in`."""
        # Temporal reads a timeout of zero as no timeout.
        timeout = None if self._last.wake_in is None else max(self._last.wake_in, 0.01)
        with suppress(TimeoutError):
            await workflow.wait_condition(
                lambda: self._woken, timeout=timeout, timeout_summary=display.timer_summary(self._last)
            )


def _options(summary: str, uses_models: bool = False) -> workflow.ActivityConfig:
    queue = model_queue(workflow.info().task_queue) if uses_models else None
    return ACTIVITY_OPTIONS | {"summary": summary, "task_queue": queue}
