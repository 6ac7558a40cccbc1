"""Where a client's answers come from: the service's last word, or else the bundle that the app came with."""

import threading
import time
from collections.abc import Callable

from promptramp._core.errors import PromptNotFound, ServiceError
from promptramp._core.http_errors import is_transient
from promptramp._core.routing import Route, major_of
from promptramp._core.snapshot import RenderableVersion, Snapshot
from promptramp._disk_cache import DiskCache
from promptramp._feed_subscriber import FeedSubscriber
from promptramp._fork_hooks import notice_fork
from promptramp._lookups import Lookups
from promptramp._transport import Service

ENVS = ("dev", "staging", "prod")

Choice = tuple[RenderableVersion, Route, str, bool, float]
"""With the environment, whether it is stale, and the share of calls to capture. Unnamed, which is quicker to make."""


class Bundled:
    def __init__(self, snapshot: Snapshot, env: str, stale: bool) -> None:
        self.snapshot, self._env, self._stale = snapshot, env, stale

    def has(self, ref: str) -> bool:
        name, _, selector = ref.partition("@")
        served = self.snapshot.prompts.get(name)
        return served is not None and (selector in ("", "latest", *ENVS) or selector in served.versions)

    def in_memory(self, ref: str) -> bool:
        return True

    def choose(self, ref: str, key_hash: str | None, major: int | None) -> Choice:
        name, _, selector = ref.partition("@")
        if selector in ("", "latest", *ENVS):
            version = self.snapshot.choose(name, None, major)[0]
        elif self.has(ref):
            version = _held(self.snapshot.prompts[name].versions[selector], major)
        else:
            raise PromptNotFound(f"The bundle has no {ref}.")
        return version, Route(version.version, "fallback"), self._env, self._stale, 0


class Catalog:
    def __init__(
        self, service: Service, cache: DiskCache, env: str, fallback: Bundled | None, interval: float, background: bool
    ) -> None:
        self._service, self._cache, self._fallback = service, cache, fallback
        self._interval, self._background = interval, background
        self._home = FeedSubscriber(service, cache, env, interval, self._heard)
        self._followers: dict[str, FeedSubscriber] = {}
        self._lookups = Lookups(service, cache, self._home, interval)

    def start(self) -> None:
        self._loading, self._closed, self._moved = threading.RLock(), threading.Event(), threading.Event()
        self._watches_latest = False
        self.threads: list[threading.Thread] = []
        for follower in self._followers.values():
            self._run(follower.follow)
        self._watch_latest()

    def load(self) -> None:
        self._home.load(self._fallback.snapshot if self._fallback else None)
        self._keep(self._home)

    def stop(self) -> None:
        self._closed.set()
        self._moved.set()

    def expire(self) -> None:
        for follower in self._followers.values():
            follower.expire()

    def in_memory(self, ref: str) -> bool:
        selector = ref.partition("@")[2]
        follower = self._followers.get(selector) if selector in ENVS else self._home
        if follower is None or (selector and selector not in ENVS and ref not in self._lookups.found):
            return False
        return self._background or time.monotonic() < follower.next_poll

    def choose(self, ref: str, key_hash: str | None, major: int | None) -> Choice:
        """The usual case comes first, and is kept short: a name asked for before, and the service heard lately."""
        home = self._home
        served = home.snapshot.prompts.get(ref)
        if served and time.monotonic() < home.current_until and (draw := served.draws.get(major)):
            chosen = draw.route(key_hash)
            return served.versions[chosen.version], chosen, home.env, False, served.pin["capture"]
        notice_fork()
        name, at, selector = ref.partition("@")
        try:
            if not at:
                return self._routed(self._home, name, key_hash, major)
            if selector in ENVS:
                return self._routed(self._followers.get(selector) or self._follow(selector), name, key_hash, major)
            return self._exact(ref, major)
        except ServiceError as error:
            is_limited = error.status == 403 and at
            if self._fallback is None or is_limited or not self._fallback.has(ref):
                raise
        return self._fallback.choose(ref, key_hash, major)

    def _routed(self, follower: FeedSubscriber, name: str, key_hash: str | None, major: int | None) -> Choice:
        stale = self._is_stale(follower)
        snapshot = follower.snapshot
        if name not in snapshot.prompts and (problem := follower.problem):
            raise ServiceError(f"No version of {name} is known. {problem}", problem.status)
        version, chosen = snapshot.choose(name, key_hash, major)
        return version, chosen, follower.env, stale, snapshot.prompts[name].pin.get("capture", 0)

    def _exact(self, ref: str, major: int | None) -> Choice:
        # A numbered version never changes.
        stale = ref.endswith("@latest") and self._is_stale(self._home)
        if found := self._lookups.found.get(ref):
            version = found.version
        else:
            version = self._lookups.find(ref)
            self._watch_latest()
        return _held(version, major), Route(version.version, "exact"), self._home.env, stale, 0

    def _is_stale(self, follower: FeedSubscriber) -> bool:
        """With no thread, this is where it polls. One caller waits for that, and the rest go on."""
        if not self._background and time.monotonic() >= follower.next_poll and self._loading.acquire(blocking=False):
            try:
                follower.poll()
            finally:
                self._loading.release()
        return time.monotonic() > follower.fresh_until

    def _follow(self, env: str) -> FeedSubscriber:
        with self._loading:
            if env not in self._followers:
                follower = FeedSubscriber(self._service, self._cache, env, self._interval, lambda: None)
                follower.load(None)
                if follower.problem and not is_transient(follower.problem):
                    raise follower.problem
                self._keep(follower)
            return self._followers[env]

    def _keep(self, follower: FeedSubscriber) -> None:
        self._followers[follower.env] = follower
        self._run(follower.follow)

    def _heard(self) -> None:
        if self._background:
            self._moved.set()
        else:
            self._lookups.refresh()

    def _watch_latest(self) -> None:
        """In a thread of its own, so that a rollback never queues behind a lookup."""
        with self._loading:
            if not self._watches_latest and any(ref.endswith("@latest") for ref in list(self._lookups.found)):
                self._watches_latest = True
                self._run(self._refresh_latest)

    def _refresh_latest(self, closed: threading.Event) -> None:
        while not closed.is_set():
            self._lookups.refresh()
            self._moved.wait()
            self._moved.clear()

    def _run(self, work: Callable[[threading.Event], None]) -> None:
        if self._background and not self._closed.is_set():
            thread = threading.Thread(target=work, args=(self._closed,), name="promptramp-follow", daemon=True)
            thread.start()
            self.threads.append(thread)


def _held(version: RenderableVersion, major: int | None) -> RenderableVersion:
    if major is not None and major_of(version.version) > major:
        raise PromptNotFound(f"{version.name} {version.version} is above major={major}.")
    return version
