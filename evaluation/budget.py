"""Enforces an evaluation run's spending cap."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from math import inf

from adapters.models import ModelError, ModelUnusable


class Budget:
    """Tracks spending, and delays calls that could exceed the cap.

    A call's cost is known only when it ends. Until then it counts as its model's most expensive call so far, so under a
    cap the first call to a model runs alone.
    """

    def __init__(self, cap: float | None, spent: float = 0) -> None:
        self._cap, self._spent = cap or inf, spent
        self._highest_cost: dict[str, float] = {}
        self._in_flight = Counter[str]()
        self._a_call_ended = asyncio.Event()

    @asynccontextmanager
    async def room_for(self, model: str) -> AsyncIterator[None]:
        """Waits while the calls in flight could use up the budget. Raises ModelError once the budget is spent."""
        while self._cap < inf and self._spent < self._cap <= self._spent + self._reserved():
            self._a_call_ended.clear()
            await self._a_call_ended.wait()
        if self._spent >= self._cap:
            raise ModelError(f"not asked, since the run has spent its max_spend of ${self._cap:g}")
        self._in_flight[model] += 1
        try:
            yield
        finally:
            self._in_flight[model] -= 1
            self._a_call_ended.set()

    def charge(self, model: str, cost: float | None) -> None:
        if cost is None and self._cap < inf:
            raise ModelUnusable(f"max_spend cannot be enforced, since the price or token count of {model} is unknown")
        self._spent += cost or 0
        self._highest_cost[model] = max(self._highest_cost.get(model, 0), cost or 0)

    def _reserved(self) -> float:
        return sum(calls * self._highest_cost.get(model, inf) for model, calls in self._in_flight.items() if calls)
