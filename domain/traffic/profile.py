"""How much a prompt is used, and how it fares today: what a plan is made from."""

from math import expm1, inf, log1p
from typing import Annotated

from pydantic import Field

from domain.common.value import Value

DAY = 86_400


class TrafficProfile(Value):
    calls_a_day: float | None = Field(None, ge=0, le=1e12)
    """Those with a key, since no others are compared."""
    keys: float | None = Field(None, ge=1, le=1e12)
    """How many distinct keys make them. Left out, each call has a new one."""
    rates: dict[str, Annotated[float, Field(ge=-1e12, le=1e12)]] = Field(default_factory=dict)
    """Each metric's mean."""
    shares: dict[str, Annotated[float, Field(ge=0, le=1)]] = Field(default_factory=dict)
    """The share of calls that report each metric. All of them when left out."""

    def overridden_by(self, given: "TrafficProfile") -> "TrafficProfile":
        named = given.model_dump(include={"calls_a_day", "keys"}, exclude_none=True)
        return self.but(**named, rates=self.rates | given.rates, shares=self.shares | given.shares)

    def keys_within(self, seconds: float, metric: str) -> float:
        """Distinct keys with an outcome. Keys are taken to call alike, so a few heavy ones make this too high."""
        outcomes = self._outcomes_a_second(metric) * seconds
        return outcomes if self.keys is None else -self.keys * expm1(-outcomes / self.keys)

    def seconds_until(self, keys: float, metric: str) -> float:
        pace = self._outcomes_a_second(metric)
        if not pace or (self.keys is not None and keys >= self.keys):
            return inf
        return (keys if self.keys is None else -self.keys * log1p(-keys / self.keys)) / pace

    def _outcomes_a_second(self, metric: str) -> float:
        return (self.calls_a_day or 0) * self.shares.get(metric, 1) / DAY


def keys_behind(calls: int, seen: int) -> float | None:
    """How many keys there are in all, if so many calls came from so many. None if no key came back."""
    if seen >= calls:
        return None
    low, high = float(seen), 1e12
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if -middle * expm1(-calls / middle) < seen else (low, middle)
    return round(high)
