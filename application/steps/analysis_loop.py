"""Repeats the analysis of a canary, a watch or an experiment for as long as its traffic keeps arriving.

A Temporal timer for each analysis would be slow and would fill the workflow's history. So one activity analyses again
whenever the traffic or the log changes. A running activity must heartbeat, though, and hundreds of heartbeats would be
most of Temporal's work. So the activity ends when the traffic stops, and the reconciler wakes the workflow when the
traffic returns.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import replace
from datetime import datetime
from math import inf

from application.steps.context import ActivityContext
from application.steps.payloads import POLLING_WINDOW, State, StepResult, WorkflowInput
from evaluation import watchdog
from store.analysis import idle, lag
from store.change_notifier import wait_for

IDLE_AFTER_SECONDS = 10
"""How long without traffic before the activity ends. It analyses once more first, since a score that arrives at the
same moment as its call wakes nobody."""
SHORTEST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 0.1, 10
SLOWDOWN_ALLOWED = 3
"""An analysis may take this many times as long as the previous analysis, on top of the watchdog's allowance."""


async def analyze_until_idle(
    context: ActivityContext,
    request: WorkflowInput,
    state: State,
    analyze: Callable[[], Awaitable[StepResult]],
    pause_ratio: float = 1,
) -> StepResult:
    """Call `analyze` until the traffic stops, the progress changes, or the polling window ends.

    After each analysis it pauses `pause_ratio` times as long as that took, so heavy traffic cannot occupy a worker.
    """
    database, window_end = context.database, await context.now() + POLLING_WINDOW
    batches_seen, busy_until, took = 0, 0.0, request.analysis_seconds
    with context.notifier.subscribe(request.prompt, traffic_of=request.id) as changed:
        while True:
            changed.clear()
            began, start = time.monotonic(), await database.read(lag.analysis_start, request.id)
            if start.batches != batches_seen:
                batches_seen, busy_until = start.batches, began + IDLE_AFTER_SECONDS
            with watchdog.allowing(SLOWDOWN_ALLOWED * took):
                result = await analyze()
            result = replace(result, analysis_seconds=(took := time.monotonic() - began))
            if not result.has_work_in(state):
                await database.write(idle.remove, [request.id])
                return result
            await database.write(lag.record_analysis, request.id, start)
            await watchdog.report_progress()
            due_in = inf if result.wake_in is None else result.wake_in
            if await context.now() >= window_end:
                return result
            if began >= busy_until and due_in > IDLE_AFTER_SECONDS:
                await database.write(idle.add, request.id, start.batches)
                return replace(result, wake_in=min(due_in, POLLING_WINDOW.total_seconds()), asleep=True)
            if result.progress != request.shown:
                return result
            paused = min(max(pause_ratio * (time.monotonic() - began), SHORTEST_PAUSE_SECONDS), LONGEST_PAUSE_SECONDS)
            with watchdog.allowing(max(paused, IDLE_AFTER_SECONDS)):
                await asyncio.sleep(paused)
                await wait_for(changed, min(due_in, IDLE_AFTER_SECONDS) - paused)


def seconds_to_the_next(now: datetime, *moments: datetime) -> float | None:
    return min(((moment - now).total_seconds() for moment in moments if moment > now), default=None)
