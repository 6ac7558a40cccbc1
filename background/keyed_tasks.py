"""Runs one concurrent task for each key, so that a slow or failing key delays no other key."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from typing import Any

from store.change_notifier import ChangeNotifier, wait_for

POLL_SECONDS = 1


class KeyedTasks:
    def __init__(self, notifier: ChangeNotifier, poll_seconds: float | None = None) -> None:
        self._notifier, self._poll_seconds = notifier, poll_seconds or POLL_SECONDS
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self.closing = False

    async def run(
        self,
        due: Callable[[], Awaitable[Iterable[str]]],
        work: Callable[[str], Coroutine[Any, Any, None]],
        grace: float = 0,
    ) -> None:
        """Runs `work` for each key that `due` returns. When cancelled, lets tasks finish for `grace` seconds."""
        try:
            with self._notifier.subscribe() as changed:
                while True:
                    changed.clear()
                    # Copied before the read, or a task that ends during the read would restart for finished work.
                    busy = set(self._tasks)
                    for key in await due():
                        if key not in busy:
                            self._tasks[key] = asyncio.create_task(self._run_task(key, work, changed))
                    await wait_for(changed, self._poll_seconds)
        finally:
            await self._close(grace)

    async def _run_task(
        self, key: str, work: Callable[[str], Coroutine[Any, Any, None]], changed: asyncio.Event
    ) -> None:
        try:
            await work(key)
        finally:
            del self._tasks[key]
            changed.set()

    async def _close(self, grace: float) -> None:
        self.closing = True
        if tasks := list(self._tasks.values()):
            await asyncio.wait(tasks, timeout=grace)
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
