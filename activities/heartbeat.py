"""Heartbeats for an activity for as long as its work reports progress, and cancels work that has hung.

The reports do not send the heartbeats themselves. A model call may take minutes, and Temporal has to notice a dead
worker within seconds.
"""

import asyncio
from collections.abc import Awaitable, Callable
from typing import TypeVar

from temporalio import activity

from evaluation import watchdog
from evaluation.watchdog import Watchdog

T = TypeVar("T")

HEARTBEAT_SECONDS = 2
_CLEAN_UP_SECONDS = 3


class Hung(Exception):
    loggable = True


async def heartbeat_on_progress(work: Callable[[], Awaitable[T]], watching: Watchdog) -> T:
    async def watched() -> T:
        watchdog.current.set(watching)
        watchdog.report_alive()
        return await work()

    task = asyncio.create_task(watched())
    try:
        while True:
            await asyncio.wait([task], timeout=HEARTBEAT_SECONDS)
            if task.done():
                return task.result()
            watching.elapsed += HEARTBEAT_SECONDS
            if watching.has_expired:
                raise Hung(f"no progress for {watching.allowance:g} s")
            activity.heartbeat()
    finally:
        if task.cancel():
            await asyncio.wait([task], timeout=_CLEAN_UP_SECONDS)
