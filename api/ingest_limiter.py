"""Letting batches in no faster than the database takes them, so that commands and apps' reads stay quick."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Request

AT_ONCE = 2
"""One is checked while another is written. More would just contend for the interpreter."""
BACKLOG = 20_000
"""Reports: a second or two of work."""
_LIGHTEST_BATCH = 50
"""A transaction costs about as much as this many reports."""

OVERLOADED: dict[int | str, dict[str, Any]] = {
    429: {"description": "Overloaded. Nothing was stored: send the batch again after `Retry-After` seconds."}
}


class IngestLimiter:
    def __init__(self) -> None:
        self._turns, self._backlog = asyncio.Semaphore(AT_ONCE), 0

    @asynccontextmanager
    async def turn(self, reports: int) -> AsyncIterator[None]:
        if self._backlog >= BACKLOG:
            detail = "Too many reports are waiting. Nothing of this batch was stored: send it again."
            raise HTTPException(429, detail, {"Retry-After": "1"})
        self._backlog += (weight := max(reports, _LIGHTEST_BATCH))
        try:
            async with self._turns:
                yield
        finally:
            self._backlog -= weight


async def _of_the_app(request: Request) -> IngestLimiter:
    state = request.app.state
    if not hasattr(state, "intake"):
        state.intake = IngestLimiter()
    intake: IngestLimiter = state.intake
    return intake


Limiter = Annotated[IngestLimiter, Depends(_of_the_app)]
