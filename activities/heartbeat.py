"""Heartbeats for long activities, so that Temporal hands one to another worker when its worker dies."""

import asyncio
from collections.abc import Awaitable
from typing import TypeVar

from temporalio import activity

T = TypeVar("T")

HEARTBEAT_SECONDS = 2


async def with_heartbeats(work: Awaitable[T]) -> T:
    async def beat() -> None:
        while True:
            activity.heartbeat()
            await asyncio.sleep(HEARTBEAT_SECONDS)

    beating = asyncio.create_task(beat())
    try:
        return await work
    finally:
        beating.cancel()
