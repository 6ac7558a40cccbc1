"""Caches what an environment serves, so that this process reads each change once however many clients ask."""

import asyncio
import time
from collections.abc import Awaitable, Callable

from domain.common.names import Env
from promptramp._core.snapshot import Snapshot
from store.change_notifier import ChangeNotifier
from store.db.database import Database
from store.registry import feed
from store.registry.feed import Feed, Overrides

MAX_AGE = 1.0
"""Seconds. The cache also expires, since the notifier watches only the log's length, which a restore may not change."""
_STEPS_KEPT = 64


class FeedCache:
    def __init__(
        self,
        database: Database,
        notifier: ChangeNotifier,
        env: Env,
        changed: asyncio.Event,
        overrides: Callable[[Env], Awaitable[Overrides]],
    ) -> None:
        """`changed` comes from `ChangeNotifier.subscribe`."""
        self._database, self._notifier, self._env, self._changed = database, notifier, env, changed
        self._overrides, self._snapshot = overrides, Snapshot(env)
        self._steps: dict[str | None, Feed] = {}
        """The most recent changes, each keyed by the position that the change starts from."""
        self._refresh_lock = asyncio.Lock()
        self._appends, self._read_at, self._refresh_unfinished = -1, 0.0, False

    async def current(self) -> Snapshot:
        asked_at, appends = time.monotonic(), self._notifier.local_appends
        if self._is_stale(asked_at, appends):
            async with self._refresh_lock:
                # A refresh that began after this call is recent enough, whatever has changed since.
                if self._read_at <= asked_at and self._is_stale(asked_at, appends):
                    await self._refresh()
        return self._snapshot

    async def after(self, position: str, prefix: str) -> list[Feed]:
        """Returns the changes since a position. A position that is no longer cached costs a database read."""
        now, steps = (await self.current()).position, list[Feed]()
        reached = position
        while reached != now:
            if (step := self._steps.get(reached)) is None:
                return [await self._read(position, prefix)]
            steps.append(step.within(prefix))
            reached = step.position
        return steps

    async def _read(self, since: str | None, prefix: str = "") -> Feed:
        return await self._database.lane("feed").read(
            feed.read, self._env, since, prefix, await self._overrides(self._env)
        )

    def _is_stale(self, now: float, appends: int) -> bool:
        return (
            self._refresh_unfinished
            or self._changed.is_set()
            or self._appends < appends
            or now - self._read_at > MAX_AGE
        )

    async def _refresh(self) -> None:
        began, appends, self._refresh_unfinished = time.monotonic(), self._notifier.local_appends, True
        self._changed.clear()
        step = await self._read(self._snapshot.position)
        self._snapshot = self._snapshot.after(step.model_dump(mode="json"))
        self._appends, self._read_at, self._refresh_unfinished = appends, began, False
        if step.full:
            self._steps.clear()
        elif step.position != step.since:
            self._steps[step.since] = step
            if len(self._steps) > _STEPS_KEPT:
                del self._steps[next(iter(self._steps))]
