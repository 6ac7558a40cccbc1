"""Keeps one environment's snapshot current, by streaming the feed, or by polling where streams are blocked."""

import threading
import time
from collections.abc import Callable
from contextlib import closing
from typing import Any

from promptramp._core import output_validation
from promptramp._core.errors import ServiceError
from promptramp._core.http_errors import malformed_response
from promptramp._core.snapshot import Snapshot
from promptramp._disk_cache import DiskCache
from promptramp._logs import inform, warn
from promptramp._transport import Service, backoff_up_to

_MAX_TIMEOUT_FACTOR = 5
_HEARTBEAT_GRACE = 2
_INTERVALS_AFTER_FAILURE = 6
"""Without a background thread the app waits for each poll, so a failed poll is not repeated soon."""


class FeedSubscriber:
    def __init__(
        self, service: Service, cache: DiskCache, env: str, interval: float, on_message: Callable[[], None]
    ) -> None:
        self._service, self._cache, self._interval, self._on_message = service, cache, interval, on_message
        self._silence = 2 * interval + 0.5
        self.env = env
        self.snapshot = Snapshot(env)
        """The snapshot's position is None until the first load."""
        self.problem: ServiceError | None = None
        self.next_poll = self._heard_at = 0.0
        self._unguarded_for: dict[str, float] = {}
        """By prompt: how long the service had already gone without analysing it, when it was last heard."""
        self.expire()

    def expire(self) -> None:
        self.current_until = 0.0
        """No heartbeat or poll is due before this time."""
        self.fresh_until = 0.0
        """After this time the snapshot is stale, even if no failure was seen, as in a process that was frozen."""

    def load(self, bundled: Snapshot | None) -> None:
        """Loads from the service. If that fails, loads from the disk cache, unless the app's bundle is newer."""
        if not self.poll() and (cached := self._cache.read(self.env)):
            is_outdated = bundled is not None and bundled.env == self.env and bundled.seq > cached.seq
            self.snapshot = self.snapshot if is_outdated else cached
            self._heard_at = time.monotonic() - self._cache.age(self.env)

    def is_cut_off_past(self, limit: float, name: str) -> bool:
        """Returns whether the service is out of reach, and a prompt may have been unguarded for `limit` seconds."""
        silence = time.monotonic() - self._heard_at
        is_cut_off = self.problem is not None or silence > self._interval + _HEARTBEAT_GRACE
        return is_cut_off and silence + self._unguarded_for.get(name, 0) >= limit

    def poll(self, timeout_factor: int = 1) -> bool:
        try:
            self._apply(self._service.get("/v1/feed", timeout_factor, env=self.env, since=self.snapshot.position or ""))
        except ServiceError as error:
            if self.problem is None and not self._service.is_disconnected:
                warn("cannot refresh prompts; any that are known stay in use", env=self.env, cause=str(error))
            self.problem = error
            self.expire()
            self.next_poll = time.monotonic() + max(_INTERVALS_AFTER_FAILURE * self._interval, error.retry_after)
        return self.problem is None

    def follow(self, closed: threading.Event) -> None:
        """Follows the feed until closed. Polls between streams, so a proxy that buffers streams only adds delay."""
        backoff, failures, error = backoff_up_to(self._interval), 0, self.problem
        while not closed.is_set():
            if error is None:
                began, error = time.monotonic(), self._listen()
                failures = 0 if time.monotonic() - began > self._interval else failures
            if closed.wait(backoff.wait(failures) + (error.retry_after if error else 0)):
                return
            failures += 1
            # No caller waits for this poll, so its timeout can grow until even a slow service answers in time.
            self.poll(timeout_factor=min(failures, _MAX_TIMEOUT_FACTOR))
            error = self.problem

    def _listen(self) -> ServiceError | None:
        query: dict[str, Any] = {"env": self.env, "since": self.snapshot.position, "heartbeat": self._interval}
        try:
            with closing(self._service.listen("/v1/feed/stream", self._silence, **query)) as feeds:
                for feed in feeds:
                    self._apply(feed)
        except ServiceError as error:
            return error
        return None

    def _apply(self, feed: Any) -> None:
        """Applies a feed message, but only if the message continues from the snapshot's current position.

        A late or repeated message therefore cannot move the snapshot back. A log restored from a backup can: the
        service does not find this position's hash in that log, and sends a full snapshot.
        """
        before = self.snapshot
        try:
            if feed["since"] != before.position:
                raise ServiceError(f"{self._service.address} sent a message out of order.")
            self.snapshot = before.after(feed)
        except (LookupError, TypeError, AttributeError):
            raise malformed_response(self._service.address) from None
        if self.problem is not None:
            inform("prompts are fresh again", env=self.env)
        now = self._heard_at = time.monotonic()
        self._unguarded_for = feed.get("unguarded_for", {})
        self.current_until = self.next_poll = now + self._interval
        self.problem, self.fresh_until = None, now + 2 * self._silence
        if feed["full"] or feed["pins"]:
            self._cache.write(self.env, self.snapshot)
            if any(version["content"].get("output_schema") for version in feed["versions"]):
                output_validation.prepare()
        self._cache.set_age(self.env, max(self._unguarded_for.values(), default=0))
        self._on_message()
