"""Lets long work report its progress, so that a worker can tell slow work from hung work.

The reporting functions do nothing where no watchdog is set, as in `promptramp eval`.
"""

from collections.abc import Awaitable, Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field


@dataclass
class Watchdog:
    allowance: float
    """How many seconds the work may go without a report."""
    longest_model_call: float
    on_progress: Callable[[], Awaitable[None]]
    elapsed: float = 0
    """Advanced by the owner, and not read from a clock, so that a suspended process does not look hung."""
    reported_at: float = 0
    waits_end_at: list[float] = field(default_factory=list)

    @property
    def has_expired(self) -> bool:
        return self.elapsed > max([self.reported_at, *self.waits_end_at]) + self.allowance


current = ContextVar[Watchdog | None]("watchdog", default=None)


def report_alive() -> None:
    """Reports a finished piece of work that a retry might have to repeat."""
    if watchdog := current.get():
        watchdog.reported_at = watchdog.elapsed


async def report_progress() -> None:
    """Reports new work that has been saved. The failures of earlier attempts then stop counting."""
    report_alive()
    if watchdog := current.get():
        await watchdog.on_progress()


@contextmanager
def allowing(seconds: float) -> Iterator[None]:
    """Marks a block that may take this long without being hung."""
    if (watchdog := current.get()) is None:
        yield
        return
    watchdog.waits_end_at.append(end := watchdog.elapsed + seconds)
    try:
        yield
    finally:
        watchdog.waits_end_at.remove(end)
        report_alive()


def allowing_a_model_call() -> AbstractContextManager[None]:
    watchdog = current.get()
    return allowing(watchdog.longest_model_call if watchdog else 0)
