"""Explains a release to whoever is on call: what got worse, how many users got it, and its worst answers."""

import asyncio
from contextlib import suppress
from time import monotonic
from typing import NamedTuple

from sqlmodel import Session

from application.context import Context
from application.views.why import Explanation, Scan, explanation_of, scan
from store.db.database import Database
from store.registry.catalog import FoundRelease

EXAMPLES = 5
PAUSE_RATIO = 50.0
"""A page reuses a scan for this many times as long as the scan took, so polling costs a fixed share of one thread."""
_WAIT_SECONDS = 3
_KEPT = 200


async def explain(context: Context, release: str, limit: int = EXAMPLES) -> Explanation:
    found = await context.release(release)
    return await _explanation(context, found, await context.database.read(scan, found, limit), limit)


async def explain_for_polling(context: Context, release: str, recent: "RecentScans") -> Explanation | None:
    """Explain a release from a recent scan. Return None while its first scan is still running."""
    found = await context.release(release)
    scanned = await recent.of(context.database.pool("reports"), found)
    return await _explanation(context, found, scanned, EXAMPLES) if scanned else None


async def _explanation(context: Context, found: FoundRelease, scanned: Scan, limit: int) -> Explanation:
    with_text = context.caller.covers(found.prompt, "prod")
    return await context.database.read(explanation_of, found, scanned, limit, with_text)


class _Finished(NamedTuple):
    scan: Scan
    stale_at: float


class RecentScans:
    """Shares each release's scan among the pages that poll it, and keeps a slow scan from holding a page up."""

    def __init__(self) -> None:
        self._finished: dict[tuple[str, str], _Finished] = {}
        self._running: dict[tuple[str, str], asyncio.Task[None]] = {}

    async def of(self, database: Database, found: FoundRelease) -> Scan | None:
        key = found.release.id, found.release.state
        last = self._finished.get(key)
        if (last is None or monotonic() >= last.stale_at) and key not in self._running:
            self._running[key] = asyncio.create_task(self._scan(database, found, key))
            with suppress(TimeoutError):
                await asyncio.wait_for(asyncio.shield(self._running[key]), _WAIT_SECONDS)
        return newest.scan if (newest := self._finished.get(key)) else None

    async def _scan(self, database: Database, found: FoundRelease, key: tuple[str, str]) -> None:
        def timed(session: Session) -> _Finished:
            start = monotonic()
            return _Finished(scan(session, found, EXAMPLES), (end := monotonic()) + PAUSE_RATIO * (end - start))

        try:
            self._finished[key] = await database.read(timed)
        finally:
            del self._running[key]
        if len(self._finished) > _KEPT:
            del self._finished[next(iter(self._finished))]
