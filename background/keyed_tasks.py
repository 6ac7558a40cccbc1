"""Work that goes on side by side, one task for each key, so that one key's trouble holds up no other."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from typing import Any, TypeVar

import structlog

from adapters import logs
from store.change_notifier import ChangeNotifier, wait_for

T = TypeVar("T")

POLL_SECONDS = 1
LONGEST_PAUSE = 5

log = structlog.get_logger()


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


async def retry_forever(attempt: Callable[[], Awaitable[T]], complaint: str, **about: str) -> T:
    """Tries until it works, and logs each new cause of failure once."""
    last_cause, pause = None, 0.25
    while True:
        try:
            return await attempt()
        except Exception as error:
            if (cause := logs.describe(error)) != last_cause:
                log.warning(complaint, **about, cause=cause, exc_info=not logs.is_expected(error))
            last_cause = cause
        await asyncio.sleep(pause := min(2 * pause, LONGEST_PAUSE))
