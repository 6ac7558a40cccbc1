"""Delivers pending signals to workflows, restarts workflows that Temporal has lost, and ends those that the log lacks.

The API never waits on Temporal: a command enqueues a signal in its own transaction, and the reconciler delivers it.
The reconciler also wakes an idle analysis when its traffic returns. Every worker runs a reconciler. Duplicate starts
and signals are harmless, so reconcilers need no lock.
"""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import timedelta
from functools import partial
from itertools import count

import structlog
from sqlmodel import Session
from temporalio.client import Client, WorkflowExecution, WorkflowExecutionStatus
from temporalio.common import WorkflowIDConflictPolicy
from temporalio.service import RPCError, RPCStatusCode

from adapters import logs, telemetry
from adapters.temporal import ids_from_workflow_id
from application.steps.context import ActivityContext
from application.steps.payloads import WorkflowInput
from background.keyed_tasks import KeyedTasks
from background.retry_forever import retry_forever
from domain.common.errors import NotFound
from domain.lifecycle.progress import Progress, experiment_progress, release_progress
from domain.lifecycle.state import Release
from store.analysis import active, idle
from store.analysis.active import ActiveSubject
from store.db.tables.operation import PendingSignalRow
from store.eventlog import signal_outbox
from workflows.base import WAKE_UP_SIGNAL
from workflows.experiment import ExperimentWorkflow
from workflows.release import ReleaseWorkflow

POLL_SECONDS = 0.25
"""The longest delay in noticing new traffic for an idle analysis. Commands are noticed at once."""
SWEEP_SECONDS = 15
SWEEPS_PER_THOROUGH_SWEEP = 40
_SIGNALS_AT_ONCE, _CHECKS_AT_ONCE = 32, 4
_TIMEOUT = timedelta(seconds=10)
_OUTAGE = (RPCStatusCode.UNAVAILABLE, RPCStatusCode.CANCELLED)

log = structlog.get_logger()


def workflow_id(found: ActiveSubject) -> str:
    prompt, subject = found
    return f"{prompt}@{subject.version if isinstance(subject, Release) else 'experiment'}/{subject.id}"


def _title(found: ActiveSubject) -> str:
    prompt, subject = found
    if isinstance(subject, Release):
        return f"Release of `{prompt}` {subject.version}"
    return f"Experiment on `{prompt}`: {', '.join(v.version for v in subject.variants)} against {subject.control}"


def _progress(found: ActiveSubject) -> Progress:
    prompt, subject = found
    return release_progress(prompt, subject) if isinstance(subject, Release) else experiment_progress(prompt, subject)


class Reconciler:
    def __init__(self, context: ActivityContext, temporal: Client, task_queue: str) -> None:
        self._database, self._tasks = context.database, KeyedTasks(context.notifier, POLL_SECONDS)
        self._temporal, self._task_queue = temporal, task_queue
        self._slots = asyncio.Semaphore(_SIGNALS_AT_ONCE)

    async def run(self) -> None:
        pending = partial(retry_forever, self._subjects_to_signal, "cannot read the pending signals")
        async with asyncio.TaskGroup() as group:
            group.create_task(self._tasks.run(pending, self._deliver))
            group.create_task(self._keep_sweeping())

    async def sweep(self, thorough: bool = True) -> None:
        """Restarts each open release or experiment whose workflow is gone, as when Temporal has lost its data.

        It also ends each workflow whose subject is not in the log, as after a restore of the database.

        Temporal's list of running workflows costs one call for a thousand, but it is a copy and may be behind or
        wrong. A thorough sweep therefore checks each workflow individually.
        """
        # Listed before the log is read. A workflow starts only after its subject is logged, so no new one is ended.
        running = await self._running_workflows()
        subjects = await self._database.read(_without_pending_signal)
        for unknown in await self._database.read(_not_in_the_log, running.keys() - map(workflow_id, subjects)):
            await self._end(running[unknown])
        unconfirmed = (found for found in subjects if thorough or workflow_id(found) not in running)

        async def check_in_turn() -> None:
            for found in unconfirmed:
                await self._restart_if_missing(found)

        for outcome in await asyncio.gather(*(check_in_turn() for _ in range(_CHECKS_AT_ONCE)), return_exceptions=True):
            if outcome is not None:
                raise outcome

    async def _keep_sweeping(self) -> None:
        for number in count():
            await retry_forever(partial(self.sweep, number % SWEEPS_PER_THOROUGH_SWEEP == 0), "cannot check workflows")
            await asyncio.sleep(SWEEP_SECONDS)

    async def _running_workflows(self) -> dict[str, WorkflowExecution]:
        query = f"TaskQueue = '{self._task_queue}' AND ExecutionStatus = 'Running'"
        # If listing fails, the sweep checks every workflow.
        with suppress(RPCError):
            return {found.id: found async for found in self._temporal.list_workflows(query, rpc_timeout=_TIMEOUT)}
        return {}

    async def _end(self, unknown: WorkflowExecution) -> None:
        handle, about = (
            self._temporal.get_workflow_handle(unknown.id, run_id=unknown.run_id),
            ids_from_workflow_id(unknown.id),
        )
        try:
            with _ignoring_not_found():
                await handle.terminate(reason="It is not in promptramp's log.", rpc_timeout=_TIMEOUT)
                log.warning("ended a workflow that is not in the log", **about)
        except RPCError as error:
            log.warning("cannot end a workflow", **about, cause=logs.describe(error))

    async def _restart_if_missing(self, found: ActiveSubject) -> None:
        about = ids_from_workflow_id(workflow_id(found))
        try:
            # Read again, since the likeliest reason for a workflow to be gone is that its subject has just ended.
            if not await self._is_running(found):
                found = await self._database.read(active.find, found.subject.id)
                if found.subject.needs_a_workflow:
                    await self._start(found, signal=False)
                    log.warning("restarted a workflow that was gone", **about, state=found.subject.state)
        except RPCError as error:
            if error.status in _OUTAGE:
                raise
            log.warning("cannot check a workflow", **about, cause=logs.describe(error))

    async def _is_running(self, found: ActiveSubject) -> bool:
        with _ignoring_not_found():
            described = await self._temporal.get_workflow_handle(workflow_id(found)).describe(rpc_timeout=_TIMEOUT)
            return described.status == WorkflowExecutionStatus.RUNNING
        return False

    async def _subjects_to_signal(self) -> Sequence[str]:
        if resumed := await self._database.read(idle.with_new_traffic):
            await self._database.write(idle.wake, resumed)
        return await self._database.read(signal_outbox.pending)

    async def _deliver(self, subject: str) -> None:
        await retry_forever(partial(self._deliver_once, subject), "cannot signal a workflow", subject=subject)

    async def _deliver_once(self, subject: str) -> None:
        async with self._slots:
            if (pending := await self._database.read(_pending_signal, subject)) is None:
                return
            signal, found = pending
            if found is None:
                await self._database.write(signal_outbox.acknowledge, signal)
                return
            ids = {f"promptramp.{name}": value for name, value in ids_from_workflow_id(workflow_id(found)).items()}
            with telemetry.tracer.start_as_current_span("nudge", signal_outbox.trace_of(signal), attributes=ids):
                await (self._start(found, signal=True) if found.subject.needs_a_workflow else self._signal(found))
            await self._database.write(signal_outbox.acknowledge, signal)

    async def _start(self, found: ActiveSubject, signal: bool) -> None:
        run: Callable[..., Awaitable[object]]
        run = ReleaseWorkflow.run if isinstance(found.subject, Release) else ExperimentWorkflow.run
        await self._temporal.start_workflow(
            run,
            args=[WorkflowInput(found.prompt, found.subject.id, _progress(found)), found.subject.state],
            id=workflow_id(found),
            task_queue=self._task_queue,
            id_conflict_policy=WorkflowIDConflictPolicy.USE_EXISTING,
            static_summary=_title(found),
            start_signal=WAKE_UP_SIGNAL if signal else None,
            rpc_timeout=_TIMEOUT,
        )

    async def _signal(self, found: ActiveSubject) -> None:
        with _ignoring_not_found():
            handle = self._temporal.get_workflow_handle(workflow_id(found))
            await handle.signal(WAKE_UP_SIGNAL, rpc_timeout=_TIMEOUT)


def _pending_signal(session: Session, subject: str) -> tuple[PendingSignalRow, ActiveSubject | None] | None:
    signal = signal_outbox.pending_for(session, subject)
    return None if signal is None else (signal, _find(session, subject))


def _find(session: Session, subject: str) -> ActiveSubject | None:
    with suppress(NotFound):
        return active.find(session, subject)
    return None


def _not_in_the_log(session: Session, workflow_ids: Iterable[str]) -> list[str]:
    about = {workflow: ids_from_workflow_id(workflow) for workflow in workflow_ids}
    subjects = {workflow: ids.get("release") or ids.get("experiment") for workflow, ids in about.items()}
    return [workflow for workflow, subject in subjects.items() if subject and _find(session, subject) is None]


def _without_pending_signal(session: Session) -> list[ActiveSubject]:
    """Returns the active subjects that have no pending signal.

    Delivering a pending signal starts the workflow anyway, and does so within the request's trace.
    """
    pending = set(signal_outbox.pending(session))
    return [found for found in active.subjects(session) if found.subject.id not in pending]


@contextmanager
def _ignoring_not_found() -> Iterator[None]:
    try:
        yield
    except RPCError as error:
        if error.status != RPCStatusCode.NOT_FOUND:
            raise
