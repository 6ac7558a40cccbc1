"""Keeps the retention schedule in Temporal. Each worker does this in the background, so start-up never waits."""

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

from background.retry_forever import retry_forever
from workflows.retention import RetentionWorkflow

EVERY = timedelta(hours=1)
CHECK_SECONDS = 60
_TIMEOUT = timedelta(seconds=10)

log = structlog.get_logger()


def schedule_id(task_queue: str) -> str:
    return f"{task_queue}/retention"


async def keep_scheduled(temporal: Client, task_queue: str) -> None:
    """Recreates the schedule whenever it is missing, as after Temporal loses its data. Keeps an operator's edits."""
    while await retry_forever(partial(_ensure, temporal, task_queue), "cannot schedule retention"):  # noqa: ASYNC110
        await asyncio.sleep(CHECK_SECONDS)
    log.warning("this Temporal server has no schedules, so old data will not be removed")


async def _ensure(temporal: Client, task_queue: str) -> bool:
    """Creates the schedule if it is missing. Returns False if the server does not support schedules."""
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
