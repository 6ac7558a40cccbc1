"""Retries a background operation until it succeeds, so that a worker outlasts an outage."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import TypeVar

import structlog

from adapters import logs
from promptramp._core.retries import Backoff

T = TypeVar("T")

BACKOFF = Backoff.doubling(0.5, longest=5)

log = structlog.get_logger()


async def retry_forever(attempt: Callable[[], Awaitable[T]], warning: str, **log_fields: str) -> T:
    """Calls `attempt` until it succeeds. Logs `warning` whenever the cause of failure changes."""
    last_cause, retries = None, 0
    while True:
        try:
            return await attempt()
        except Exception as error:
            if (cause := logs.describe(error)) != last_cause:
                log.warning(warning, **log_fields, cause=cause, exc_info=not logs.is_expected(error))
            last_cause = cause
        await asyncio.sleep(BACKOFF.wait(retries))
        retries += 1
