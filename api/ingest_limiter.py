"""Admits batches no faster than the database stores them, so that commands and apps' reads stay quick."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Request

MAX_CONCURRENT_BATCHES = 2
"""One batch is validated while another is written. More would only contend for the GIL."""
BACKLOG = 20_000
"""The most reports that may wait: a second or two of work."""
_MIN_BATCH_WEIGHT = 50
"""A transaction costs about as much as this many reports."""

OVERLOADED: dict[int | str, dict[str, Any]] = {
    429: {"description": "Overloaded. Nothing was stored: send the batch again after `Retry-After` seconds."}
}


class IngestLimiter:
    def __init__(self) -> None:
        self._slots, self._backlog = asyncio.Semaphore(MAX_CONCURRENT_BATCHES), 0

    @asynccontextmanager
    async def admit(self, reports: int) -> AsyncIterator[None]:
        if self._backlog >= BACKLOG:
            detail = "Too many reports are waiting. Nothing of this batch was stored: send it again."
            raise HTTPException(429, detail, {"Retry-After": "1"})
        self._backlog += (weight := max(reports, _MIN_BATCH_WEIGHT))
        try:
            async with self._slots:
                yield
        finally:
            self._backlog -= weight


async def _app_limiter(request: Request) -> IngestLimiter:
    state = request.app.state
    if not hasattr(state, "ingest_limiter"):
        state.ingest_limiter = IngestLimiter()
    limiter: IngestLimiter = state.ingest_limiter
    return limiter


Limiter = Annotated[IngestLimiter, Depends(_app_limiter)]
