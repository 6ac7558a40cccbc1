"""What an environment serves, held in this process. Each change is read once, however many ask."""

import asyncio
import time

from domain.common.names import Env
from promptramp._core.snapshot import Snapshot
from store.change_notifier import ChangeNotifier
from store.db.database import Database
from store.registry import feed
from store.registry.feed import Feed

MAX_AGE = 1.0
"""Seconds. The tail watches the log's length, and a restored log may be as long as the one that it replaced."""
_STEPS_KEPT = 64


class FeedCache:
    def __init__(self, database: Database, notifier: ChangeNotifier, env: Env, news: asyncio.Event) -> None:
        """`news` is from `ChangeNotifier.following`."""
        self._database, self._notifier, self._env, self._news = database, notifier, env, news
        self._snapshot = Snapshot(env)
        self._steps: dict[str | None, Feed] = {}
        """The last changes, each under the position that it leads on from."""
        self._reading = asyncio.Lock()
        self._appends, self._read_at, self._has_news = -1, 0.0, False

    async def current(self) -> Snapshot:
        asked_at, appends = time.monotonic(), self._notifier.local_appends
        if self._is_behind(asked_at, appends):
            async with self._reading:
                # A read that began after the question answers it, whatever has happened since.
                if self._read_at <= asked_at and self._is_behind(asked_at, appends):
                    await self._catch_up()
        return self._snapshot

    async def after(self, position: str, prefix: str) -> list[Feed]:
        """The changes that lead from a position to now. One that is not among the last is read on its own."""
        now, steps = (await self.current()).position, list[Feed]()
        reached = position
        while reached != now:
            if (step := self._steps.get(reached)) is None:
                return [await self._database.read(feed.read, self._env, position, prefix)]
            steps.append(step.within(prefix))
            reached = step.position
        return steps

    def _is_behind(self, now: float, appends: int) -> bool:
        return self._has_news or self._news.is_set() or self._appends < appends or now - self._read_at > MAX_AGE

    async def _catch_up(self) -> None:
        began, appends, self._has_news = time.monotonic(), self._notifier.local_appends, True
        self._news.clear()
        step = await self._database.read(feed.read, self._env, self._snapshot.position)
        self._snapshot = self._snapshot.after(step.model_dump(mode="json"))
        self._appends, self._read_at, self._has_news = appends, began, False
        if step.full:
            self._steps.clear()
        elif step.position != step.since:
            self._steps[step.since] = step
            if len(self._steps) > _STEPS_KEPT:
                del self._steps[next(iter(self._steps))]
