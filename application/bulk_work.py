"""Runs long computations, such as parsing a suite or linting a folder, where they cannot hold up a command."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar, TypeVarTuple

Arguments = TypeVarTuple("Arguments")
T = TypeVar("T")

# Not the default pool, which pages and ingest need. More threads would only take the GIL from the event loop.
_threads = ThreadPoolExecutor(2, "bulk")


async def compute(work: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
    return await asyncio.get_running_loop().run_in_executor(_threads, work, *arguments)
