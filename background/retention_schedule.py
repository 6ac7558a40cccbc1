"""Keeps retention's schedule in Temporal. Every worker does, in the background, so none waits on it to start."""

import asyncio
import time
from contextlib import suppress
from datetime import timedelta
from functools import partial

import structlog
from temporalio.client import (
    Client,
    Schedule,
    ScheduleActionStartWorkflow,
    ScheduleAlreadyRunningError,
    ScheduleIntervalSpec,
    ScheduleSpec,
)
from temporalio.service import RPCError, RPCStatusCode

from background.retries import retry_forever
from workflows.retention import RetentionWorkflow

EVERY = timedelta(hours=1)
CHECK_SECONDS = 60
_TIMEOUT = timedelta(seconds=10)

log = structlog.get_logger()


def schedule_id(task_queue: str) -> str:
    return f"{task_queue}/retention"


async def keep_scheduled(temporal: Client, task_queue: str) -> None:
    """It puts back a schedule that is gone, as when Temporal has lost its data, and leaves an operator's edits be."""
    while await retry_forever(partial(_ensure, temporal, task_queue), "cannot schedule retention"):  # noqa: ASYNC110
        await asyncio.sleep(CHECK_SECONDS)
    log.warning("this Temporal server has no schedules, so old data will not be removed")


async def _ensure(temporal: Client, task_queue: str) -> bool:
    """Whether the server has schedules at all."""
    name = schedule_id(task_queue)
    # Counted from now, so that the installations of one namespace do not all sweep on the hour.
    hourly = ScheduleIntervalSpec(EVERY, offset=timedelta(seconds=int(time.time()) - 60) % EVERY)
    action = ScheduleActionStartWorkflow(RetentionWorkflow.run, id=name, task_queue=task_queue)
    try:
        with suppress(ScheduleAlreadyRunningError):
            await temporal.create_schedule(
                name, Schedule(action, ScheduleSpec(intervals=[hourly])), rpc_timeout=_TIMEOUT
            )
    except RPCError as error:
        if error.status != RPCStatusCode.UNIMPLEMENTED:
            raise
        return False
    return True
