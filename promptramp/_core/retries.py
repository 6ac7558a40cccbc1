"""Decides how long to wait before a retry: backoff schedules, `Retry-After`, and a blocking retry loop."""

import random
import re
import time
from collections.abc import Callable
from datetime import UTC
from email.utils import parsedate_to_datetime
from typing import NamedTuple, Self, TypeVar

T = TypeVar("T")

_MAX_SECONDS = 1e9
"""Keeps a header of hundreds of digits finite. Each caller applies its own, much lower limit."""


class Backoff(NamedTuple):
    """A schedule of waits between attempts, in seconds."""

    waits: tuple[float, ...]
    jitter: float = 0
    """The largest fraction taken off a wait at random, so that a recovering server's clients do not retry together."""

    @classmethod
    def doubling(cls, first: float, longest: float, jitter: float = 0) -> Self:
        waits = [min(first, longest)]
        while 0 < waits[-1] < longest:
            waits.append(min(2 * waits[-1], longest))
        return cls(tuple(waits), jitter)

    def wait(self, retries: int) -> float:
        """Returns the wait that follows `retries` earlier retries. After the schedule ends, its last wait repeats."""
        wait = self.waits[min(retries, len(self.waits) - 1)]
        return wait * random.uniform(1 - self.jitter, 1) if self.jitter else wait


class Retryable(Exception):
    """Signals that an attempt failed, and that another attempt may succeed."""

    def __init__(self, error: Exception, retry_after: float | None = None) -> None:
        super().__init__(error)
        self.error = error
        """The error to raise if no retry is left."""
        self.retry_after = retry_after
        """The wait that the server asked for, which replaces the scheduled wait."""


def retry(attempt: Callable[[], T], backoff: Backoff, sleep: Callable[[float], None] = time.sleep) -> T:
    """Calls `attempt`, and calls it again while it raises `Retryable`, at most once for each wait in `backoff`."""
    retries = 0
    while True:
        try:
            return attempt()
        except Retryable as failure:
            if retries == len(backoff.waits):
                raise failure.error from None
            sleep(backoff.wait(retries) if failure.retry_after is None else failure.retry_after)
        retries += 1


def parse_retry_after(value: str | None, *, integer_only: bool = False) -> float | None:
    """Returns the seconds that a `Retry-After` value asks for, or None if the value is missing or malformed.

    The value is a number of seconds or a date. With `integer_only`, fractions and dates count as malformed.
    """
    if value is None or (integer_only and not value.isdecimal()):
        return None
    try:
        if re.fullmatch(r"[0-9.]+", value):
            return min(float(value), _MAX_SECONDS)
        date = parsedate_to_datetime(value)
        return max(date.replace(tzinfo=date.tzinfo or UTC).timestamp() - time.time(), 0)
    except (ValueError, OverflowError):
        return None
