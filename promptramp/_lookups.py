"""Fetches and caches the versions that an app asks for by number or as `@latest`."""

import time
from typing import NamedTuple

from promptramp._core.errors import PromptNotFound, ServiceError
from promptramp._core.http_errors import is_transient, malformed_response
from promptramp._core.snapshot import RenderableVersion, Served, Snapshot
from promptramp._disk_cache import DiskCache
from promptramp._feed_subscriber import FeedSubscriber
from promptramp._transport import Service


class Found(NamedTuple):
    version: RenderableVersion
    position: str | None
    """The log's position when the service last confirmed this version."""


class Lookups:
    def __init__(self, service: Service, cache: DiskCache, primary: FeedSubscriber, interval: float) -> None:
        self._service, self._cache, self._primary, self._interval = service, cache, primary, interval
        self.found: dict[str, Found] = {}
        self._outage, self._next_try = "", 0.0

    def find(self, ref: str) -> RenderableVersion:
        name, _, number = ref.partition("@")
        if (served := self._primary.snapshot.prompts.get(name)) and number in served.versions:
            self.found[ref] = Found(served.versions[number], None)
            return served.versions[number]
        try:
            return self._fetch(ref)
        except ServiceError as error:
            if error.status in (404, 422):
                raise PromptNotFound(str(error)) from None
            if not is_transient(error) or (cached := self._cache.read(ref)) is None:
                raise
        self.found[ref] = Found(cached.choose(name, None, None)[0], None)
        return self.found[ref].version

    def refresh(self) -> None:
        """Fetches each `@latest` again if the log has advanced, since a newer version may exist."""
        for ref, found in list(self.found.items()):
            if ref.endswith("@latest") and found.position != self._primary.snapshot.position:
                try:
                    self._fetch(ref)
                except ServiceError as error:
                    if error.status in (403, 404):
                        self.found.pop(ref, None)

    def _fetch(self, ref: str) -> RenderableVersion:
        """Fetches a version from the service and caches it.

        During an outage only one caller waits. Others fail at once, until the service is back or a retry is due.
        """
        now, primary = time.monotonic(), self._primary
        if now < self._next_try or (self._outage and primary.problem and now < primary.next_poll):
            raise ServiceError(self._outage)
        position, before = self._primary.snapshot.position, self.found.get(ref)
        try:
            version = RenderableVersion.of(self._service.get("/v1/version", ref=ref))
        except (LookupError, TypeError):
            raise malformed_response(self._service.address) from None
        except ServiceError as error:
            if is_transient(error):
                self._outage, self._next_try = str(error), time.monotonic() + max(self._interval, error.retry_after)
            raise
        self.found[ref], self._outage = Found(version, position), ""
        if before is None or before.version != version:
            self._cache.write(ref, Snapshot(prompts={version.name: Served.from_stables(version)}))
        return version
