"""Work that goes on side by side, one task for each key, so that one key's trouble holds up no other."""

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
        """Keeps `work` going for each key that is `due`. Once cancelled, it gives the work `grace` seconds to end."""
        try:
            with self._notifier.subscribe() as news:
                while True:
                    news.clear()
                    # Taken first: a task that ends during the read would be started again for what it has just done.
                    busy = set(self._tasks)
                    for key in await due():
                        if key not in busy:
                            self._tasks[key] = asyncio.create_task(self._lane(key, work, news))
                    await wait_for(news, self._poll_seconds)
        finally:
            await self._close(grace)

    async def _lane(self, key: str, work: Callable[[str], Coroutine[Any, Any, None]], news: asyncio.Event) -> None:
        try:
            await work(key)
        finally:
            del self._tasks[key]
            news.set()

    async def _close(self, grace: float) -> None:
        self.closing = True
        if tasks := list(self._tasks.values()):
            await asyncio.wait(tasks, timeout=grace)
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
