"""Notifies subscribers when the log or a release's traffic changes, with one database poll for the whole process."""

import asyncio
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import structlog
from sqlmodel import Session, func, select

from store.db.database import Database, DatabaseUnavailable
from store.db.tables.log import EventRow
from store.traffic import ingest

INTERVAL = 0.05
"""Seconds between polls: the delay in noticing another process's append. A local append is noticed at once."""

_WHOLE_LOG = ("log", "")
log = structlog.get_logger()


class ChangeNotifier:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._waiters: defaultdict[tuple[str, str], set[asyncio.Event]] = defaultdict(set)
        self._appended = asyncio.Event()
        self.local_appends = 0
        """Counts this process's appends, so that a read after a rollback sees the rollback before the next poll."""
        self._seq: int | None = None
        self._marks: dict[str, int] = {}

    @contextmanager
    def subscribe(self, prompt: str | None = None, traffic_of: str | None = None) -> Iterator[asyncio.Event]:
        """Yields an event that is set on any change to the log, or only to the stream of `prompt`.

        With `traffic_of`, new traffic for that release or experiment sets the event too. Clear the event before reading
        the database, so that no change is missed.
        """
        changed = asyncio.Event()
        topics = [("log", prompt) if prompt else _WHOLE_LOG, *([("traffic", traffic_of)] if traffic_of else [])]
        for topic in topics:
            self._waiters[topic].add(changed)
        try:
            yield changed
        finally:
            for topic in topics:
                self._waiters[topic].discard(changed)
                if not self._waiters[topic]:
                    del self._waiters[topic]

    def announce_append(self) -> None:
        """Triggers a poll at once. Call this after an append has committed, and before the append is acknowledged."""
        self.local_appends += 1
        self._appended.set()

    def announce_feed_change(self) -> None:
        """Wakes the subscribers to the whole log, for a change to the feed that has no event."""
        for changed in self._waiters.get(_WHOLE_LOG, ()):
            changed.set()

    async def run(self) -> None:
        while True:
            self._appended.clear()
            try:
                releases, before = [name for kind, name in self._waiters if kind == "traffic"], self._seq
                read = self._database.pool("urgent").read
                topics, self._seq, self._marks = await read(self._changed_topics, releases)
                # At the first poll, and after a backup was restored, any topic may have changed.
                for topic in list(self._waiters) if before is None or self._seq < before else topics:
                    for changed in self._waiters.get(topic, ()):
                        changed.set()
            except DatabaseUnavailable as error:
                log.warning("cannot follow the log", cause=str(error))
                await asyncio.sleep(1)
            await wait_for(self._appended, INTERVAL)

    def _changed_topics(
        self, session: Session, releases: list[str]
    ) -> tuple[list[tuple[str, str]], int, dict[str, int]]:
        """Also returns the new position and marks, and does not store them: a poll that timed out may finish later."""
        seq = session.exec(select(func.max(EventRow.seq))).one() or 0
        marks = ingest.batch_counts(session, releases) if releases else {}
        topics = [("traffic", release) for release, mark in marks.items() if mark != self._marks.get(release)]
        if seq != self._seq:
            prompts = select(EventRow.prompt).where(EventRow.seq > (seq if self._seq is None else self._seq)).distinct()
            topics += [_WHOLE_LOG, *(("log", prompt) for prompt in session.exec(prompts))]
        return topics, seq, marks


async def wait_for(changed: asyncio.Event, seconds: float) -> bool:
    """Waits up to `seconds` for the event, and returns whether the event is set."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await changed.wait()
    return changed.is_set()
