"""When a judge looks: at a canary, at a watch or at an experiment.

A timer for each look would be slow and would fill the workflow's history. So while traffic flows, one activity looks
whenever it or the log has moved, for up to a shift. But a running activity must heartbeat, and with hundreds of them
that is most of Temporal's work. So when the traffic stops, the activity ends and the workflow sleeps, until the
reconciler tells it of the next batch.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import replace
from datetime import datetime
from math import inf

from application.steps.context import ActivityContext, WorkflowKey, heartbeating
from application.steps.transitions import SHIFT, State, StepResult
from store.analysis import idle
from store.change_notifier import wait_for
from store.traffic import ingest

IDLE_AFTER_SECONDS = 10
"""Seconds without traffic before it sleeps. It looks once more first: a score that arrives at the same moment as its
call wakes nobody."""
SHORTEST_REST = 0.1


async def work_a_shift(
    ledger: ActivityContext, key: WorkflowKey, state: State, judge: Callable[[], Awaitable[StepResult]], rest: float = 1
) -> StepResult:
    """After each look it rests `rest` times as long, which leaves the worker to others however heavy the traffic."""
    database, end_of_shift = ledger.database, await ledger.now() + SHIFT
    seen, awake_until = 0, 0.0
    async with heartbeating():
        with ledger.notifier.subscribe(key.prompt, traffic_of=key.id) as news:
            while True:
                news.clear()
                began, batches = time.monotonic(), (await database.read(ingest.marks, [key.id])).get(key.id, 0)
                if batches != seen:
                    seen, awake_until = batches, began + IDLE_AFTER_SECONDS
                progress = await judge()
                if not progress.has_work_in(state):
                    await database.write(idle.remove, [key.id])
                    return progress
                if await ledger.now() >= end_of_shift:
                    return progress
                due_in = inf if progress.wake_in is None else progress.wake_in
                if began >= awake_until and due_in > IDLE_AFTER_SECONDS:
                    await database.write(idle.add, key.id, batches)
                    return replace(progress, wake_in=min(due_in, SHIFT.total_seconds()), asleep=True)
                await asyncio.sleep(rested := max(rest * (time.monotonic() - began), SHORTEST_REST))
                await wait_for(news, min(due_in, IDLE_AFTER_SECONDS) - rested)


def seconds_to_the_next(now: datetime, *moments: datetime) -> float | None:
    return min(((moment - now).total_seconds() for moment in moments if moment > now), default=None)
