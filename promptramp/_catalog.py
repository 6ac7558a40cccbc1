"""Chooses the version for `Client.get`, from the service's latest snapshot or else from the app's bundle."""

import threading
import time
from collections.abc import Callable, Mapping
from typing import Any

from promptramp._core.errors import PromptNotFound, ServiceError
from promptramp._core.http_errors import is_transient
from promptramp._core.routing import Route, major_of
from promptramp._core.snapshot import RenderableVersion, Snapshot
from promptramp._disk_cache import DiskCache
from promptramp._feed_subscriber import FeedSubscriber
from promptramp._fork_hooks import restart_after_fork
from promptramp._lookups import Lookups
from promptramp._reporting import Reporter
from promptramp._transport import Service

ENVS = ("dev", "staging", "prod")

Choice = tuple[RenderableVersion, Route, str, bool, Mapping[str, Any]]
"""The version, route, environment, staleness, and the pin, which says what to capture. A tuple is quick to create."""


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
            version = _within_major(self.snapshot.prompts[name].versions[selector], major)
        else:
            raise PromptNotFound(f"The bundle has no {ref}.")
        return version, Route(version.version, "fallback"), self._env, self._stale, {}


class Catalog:
    def __init__(
        self,
        service: Service,
        reporter: Reporter,
        cache: DiskCache,
        env: str,
        fallback: Bundled | None,
        interval: float,
        background: bool,
    ) -> None:
        self._service, self._cache, self._fallback = service, cache, fallback
        self._interval, self._background, self._failing_reports = interval, background, reporter.failing_since
        self._primary = FeedSubscriber(service, cache, env, interval, self._on_message)
        self._subscribers: dict[str, FeedSubscriber] = {}
        self._lookups = Lookups(service, cache, self._primary, interval)

    def start(self) -> None:
        self._loading, self._closed, self._feed_advanced = threading.RLock(), threading.Event(), threading.Event()
        self._watches_latest = False
        self.threads: list[threading.Thread] = []
        for subscriber in self._subscribers.values():
            self._start_thread(subscriber.follow)
        self._watch_latest()

    def load(self) -> None:
        self._primary.load(self._fallback.snapshot if self._fallback else None)
        self._add_subscriber(self._primary)

    def stop(self) -> None:
        self._closed.set()
        self._feed_advanced.set()

    def expire(self) -> None:
        for subscriber in self._subscribers.values():
            subscriber.expire()

    def in_memory(self, ref: str) -> bool:
        selector = ref.partition("@")[2]
        subscriber = self._subscribers.get(selector) if selector in ENVS else self._primary
        if subscriber is None or (selector and selector not in ENVS and ref not in self._lookups.found):
            return False
        return self._background or time.monotonic() < subscriber.next_poll

    def choose(self, ref: str, key_hash: str | None, major: int | None) -> Choice:
        """Chooses a version. The fast path comes first: a name that was requested before, and a current snapshot."""
        primary = self._primary
        served = primary.snapshot.prompts.get(ref)
        is_current = time.monotonic() < primary.current_until and not self._failing_reports
        if served and is_current and (draw := served.draws.get(major)):
            chosen = draw.route(key_hash)
            return served.versions[chosen.version], chosen, primary.env, False, served.pin
        restart_after_fork()
        name, at, selector = ref.partition("@")
        try:
            if not at:
                return self._routed(self._primary, name, key_hash, major)
            if selector in ENVS:
                return self._routed(self._subscribers.get(selector) or self._subscribe(selector), name, key_hash, major)
            return self._exact(ref, major)
        except ServiceError as error:
            is_limited = error.status == 403 and at
            if self._fallback is None or is_limited or not self._fallback.has(ref):
                raise
        return self._fallback.choose(ref, key_hash, major)

    def _routed(self, subscriber: FeedSubscriber, name: str, key_hash: str | None, major: int | None) -> Choice:
        stale = self._is_stale(subscriber)
        snapshot = subscriber.snapshot
        if name not in snapshot.prompts and (problem := subscriber.problem):
            raise ServiceError(f"No version of {name} is known. {problem}", problem.status)
        pin = snapshot.prompts[name].pin if name in snapshot.prompts else {}
        unguarded = "max_unguarded" in pin and self._is_unguarded(subscriber, name, pin["max_unguarded"])
        version, chosen = snapshot.choose(name, key_hash, major, unguarded=unguarded)
        return version, chosen, subscriber.env, stale, pin

    def _is_unguarded(self, subscriber: FeedSubscriber, name: str, limit: float) -> bool:
        """Returns whether this app has been unable to hear a rollback, or to report its calls, for `limit` seconds."""
        now = time.monotonic()
        reports_lag = now - min(self._failing_reports.copy().values(), default=now)
        return reports_lag >= limit or subscriber.is_cut_off_past(limit, name)

    def _exact(self, ref: str, major: int | None) -> Choice:
        # A numbered version never changes.
        stale = ref.endswith("@latest") and self._is_stale(self._primary)
        if found := self._lookups.found.get(ref):
            version = found.version
        else:
            version = self._lookups.find(ref)
            self._watch_latest()
        return _within_major(version, major), Route(version.version, "exact"), self._primary.env, stale, {}

    def _is_stale(self, subscriber: FeedSubscriber) -> bool:
        """Returns whether the snapshot is stale, after polling if a poll is due and there is no background thread.

        Only one caller waits for that poll. The others use the snapshot as it is.
        """
        if not self._background and time.monotonic() >= subscriber.next_poll and self._loading.acquire(blocking=False):
            try:
                subscriber.poll()
            finally:
                self._loading.release()
        return time.monotonic() > subscriber.fresh_until

    def _subscribe(self, env: str) -> FeedSubscriber:
        with self._loading:
            if env not in self._subscribers:
                subscriber = FeedSubscriber(self._service, self._cache, env, self._interval, lambda: None)
                subscriber.load(None)
                if subscriber.problem and not is_transient(subscriber.problem):
                    raise subscriber.problem
                self._add_subscriber(subscriber)
            return self._subscribers[env]

    def _add_subscriber(self, subscriber: FeedSubscriber) -> None:
        self._subscribers[subscriber.env] = subscriber
        self._start_thread(subscriber.follow)

    def _on_message(self) -> None:
        if self._background:
            self._feed_advanced.set()
        else:
            self._lookups.refresh()

    def _watch_latest(self) -> None:
        """Starts refreshing `@latest` in a separate thread, so that a rollback never waits behind a lookup."""
        with self._loading:
            if not self._watches_latest and any(ref.endswith("@latest") for ref in list(self._lookups.found)):
                self._watches_latest = True
                self._start_thread(self._refresh_latest)

    def _refresh_latest(self, closed: threading.Event) -> None:
        while not closed.is_set():
            self._lookups.refresh()
            self._feed_advanced.wait()
            self._feed_advanced.clear()

    def _start_thread(self, work: Callable[[threading.Event], None]) -> None:
        if self._background and not self._closed.is_set():
            thread = threading.Thread(target=work, args=(self._closed,), name="promptramp-follow", daemon=True)
            thread.start()
            self.threads.append(thread)


def _within_major(version: RenderableVersion, major: int | None) -> RenderableVersion:
    if major is not None and major_of(version.version) > major:
        raise PromptNotFound(f"{version.name} {version.version} is above major={major}.")
    return version
