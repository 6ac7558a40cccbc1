"""Wakes whoever waits for the log or a release's traffic, with one poll for the whole process."""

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
"""Seconds. How late this process can hear of another's append; its own are heard at once."""

_EVERYTHING = ("log", "")
log = structlog.get_logger()


class ChangeNotifier:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._waiters: defaultdict[tuple[str, str], set[asyncio.Event]] = defaultdict(set)
        self._appended = asyncio.Event()
        self.local_appends = 0
        """This process's appends. Whoever rolls back and then asks must see the rollback, before any poll has."""
        self._seq: int | None = None
        self._marks: dict[str, int] = {}

    @contextmanager
    def subscribe(self, prompt: str | None = None, traffic_of: str | None = None) -> Iterator[asyncio.Event]:
        """An event that is set on any change to the log, or to one prompt's stream. Clear it, then read."""
        news = asyncio.Event()
        topics = [("log", prompt) if prompt else _EVERYTHING, *([("traffic", traffic_of)] if traffic_of else [])]
        for topic in topics:
            self._waiters[topic].add(news)
        try:
            yield news
        finally:
            for topic in topics:
                self._waiters[topic].discard(news)
                if not self._waiters[topic]:
                    del self._waiters[topic]

    def announce_append(self) -> None:
        """Call it after an append has committed, and before it is acknowledged."""
        self.local_appends += 1
        self._appended.set()

    async def run(self) -> None:
        while True:
            self._appended.clear()
            try:
                releases, before = [name for kind, name in self._waiters if kind == "traffic"], self._seq
                changed = await self._database.read(self._changed, releases)
                # At the first look, and after a backup was restored, there is no telling what changed.
                for topic in list(self._waiters) if before is None or (self._seq or 0) < before else changed:
                    for news in self._waiters.get(topic, ()):
                        news.set()
            except DatabaseUnavailable as error:
                log.warning("cannot follow the log", cause=str(error))
                await asyncio.sleep(1)
            await wait_for(self._appended, INTERVAL)

    def _changed(self, session: Session, releases: list[str]) -> list[tuple[str, str]]:
        seq = session.exec(select(func.max(EventRow.seq))).one() or 0
        marks = ingest.marks(session, releases) if releases else {}
        topics = [("traffic", release) for release, mark in marks.items() if mark != self._marks.get(release)]
        if seq != self._seq:
            moved = select(EventRow.prompt).where(EventRow.seq > (seq if self._seq is None else self._seq)).distinct()
            topics += [_EVERYTHING, *(("log", prompt) for prompt in session.exec(moved))]
        self._seq, self._marks = seq, marks
        return topics


async def wait_for(news: asyncio.Event, seconds: float) -> bool:
    """Whether it was set in time."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await news.wait()
    return news.is_set()
