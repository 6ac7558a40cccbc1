"""Limits the work that templates do, however many of them one render, lint or suite runs."""

from contextvars import ContextVar
from time import thread_time
from typing import Self

from promptramp._core.errors import RenderError

MAX_WORK = 40_000_000
"""In characters read or built. `jinja_costs` has the cost of each operation."""
MAX_SECONDS = 2.0
"""Of the thread's CPU time. This stops a loop of steps that build nothing, but scan a large value each time."""

_current: ContextVar["RenderBudget | None"] = ContextVar("budget", default=None)


class TooMuchWork(RenderError):
    def __init__(self, message: str = "it does too much work") -> None:
        super().__init__(message)


class RenderBudget:
    """The work and time left. What is spent inside `with RenderBudget():` is also charged to any enclosing budget."""

    __slots__ = ("_deadline", "_outer", "_seconds", "_token", "work_left")

    def __init__(self, scale: float = 1) -> None:
        self.work_left = int(MAX_WORK * scale)
        self._seconds = MAX_SECONDS * scale

    def __enter__(self) -> Self:
        self._outer: RenderBudget | None = _current.get()
        self._deadline: float = thread_time() + self._seconds
        if self._outer:
            self._deadline = min(self._deadline, self._outer._deadline)
        self._token = _current.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        _current.reset(self._token)

    def spend(self, work: int) -> None:
        self.work_left -= work
        if self._outer:
            self._outer.spend(work)
        if self.work_left < 0:
            raise TooMuchWork

    def check_time(self) -> None:
        if thread_time() > self._deadline:
            raise TooMuchWork


def spend(work: int = 0) -> None:
    """Charges the enclosing budget, if there is one. Raises TooMuchWork when its work or its time has run out."""
    if budget := _current.get():
        budget.spend(work)
        budget.check_time()
