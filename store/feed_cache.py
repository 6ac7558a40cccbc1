"""Caches what an environment serves, so that this process reads each change once however many clients ask."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import ExitStack

from domain.common.names import ENVS, Env
from promptramp._core.capabilities import SDK_FEATURES, Features
from promptramp._core.snapshot import Snapshot
from store.change_notifier import ChangeNotifier
from store.db.database import Database
from store.registry import feed
from store.registry.feed import Feed, Overrides

MAX_AGE = 1.0
"""Seconds. The cache also expires, since the notifier watches only the log's length, which a restore may not change."""
_STEPS_KEPT = 64
UNUSUAL_CACHES_KEPT = 12
"""Bounds the caches for clients that have some features and lack others, since a client can claim any subset."""


class FeedCache:
    def __init__(
        self,
        database: Database,
        notifier: ChangeNotifier,
        env: Env,
        features: Features,
        overrides: Callable[[Env], Awaitable[Overrides]],
    ) -> None:
        self._database, self._notifier, self._env, self._features = database, notifier, env, features
        self._subscription = ExitStack()
        self._changed = self._subscription.enter_context(notifier.subscribe())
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

    def close(self) -> None:
        self._subscription.close()

    async def _read(self, since: str | None, prefix: str = "") -> Feed:
        return await self._database.pool("feed").read(
            feed.read, self._env, self._features, since, prefix, await self._overrides(self._env)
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


class FeedCaches:
    """Holds one cache for each environment and set of features."""

    def __init__(
        self, database: Database, notifier: ChangeNotifier, overrides: Callable[[Env], Awaitable[Overrides]]
    ) -> None:
        self._database, self._notifier, self._overrides = database, notifier, overrides
        self._usual = {(env, has): self._new(env, has) for env in ENVS for has in (Features(), SDK_FEATURES)}
        self._unusual: dict[tuple[Env, Features], FeedCache] = {}
        """The least recently used comes first."""

    def of(self, env: Env, features: Features) -> FeedCache:
        """Returns a cache for immediate use. A caller that keeps it may miss changes for `MAX_AGE`."""
        if cache := self._usual.get(key := (env, features)):
            return cache
        cache = self._unusual[key] = self._unusual.pop(key) if key in self._unusual else self._new(env, features)
        if len(self._unusual) > UNUSUAL_CACHES_KEPT:
            self._unusual.pop(next(iter(self._unusual))).close()
        return cache

    def close(self) -> None:
        for cache in (*self._usual.values(), *self._unusual.values()):
            cache.close()

    def _new(self, env: Env, features: Features) -> FeedCache:
        return FeedCache(self._database, self._notifier, env, features, self._overrides)
