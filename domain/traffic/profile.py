"""Describes a prompt's traffic volume and current metrics, as the input for planning a policy."""

from math import expm1, inf, log1p
from typing import Annotated

from pydantic import Field

from domain.common.value import Value

DAY = 86_400


class TrafficProfile(Value):
    calls_a_day: float | None = Field(None, ge=0, le=1e12)
    """The number of calls a day that have a key. Calls without a key are not compared."""
    keys: float | None = Field(None, ge=1, le=1e12)
    """How many distinct keys make the calls. If left out, each call is assumed to have a new key."""
    rates: dict[str, Annotated[float, Field(ge=-1e12, le=1e12)]] = Field(default_factory=dict)
    """Each metric's mean."""
    shares: dict[str, Annotated[float, Field(ge=0, le=1)]] = Field(default_factory=dict)
    """The share of calls that report each metric. Defaults to all calls."""

    def overridden_by(self, given: "TrafficProfile") -> "TrafficProfile":
        named = given.model_dump(include={"calls_a_day", "keys"}, exclude_none=True)
        return self.but(**named, rates=self.rates | given.rates, shares=self.shares | given.shares)

    def keys_within(self, seconds: float, metric: str) -> float:
        """Estimates the distinct keys with an outcome.

        It assumes that keys call equally often, so a few heavy users make the estimate too high.
        """
        outcomes = self._outcomes_a_second(metric) * seconds
        return outcomes if self.keys is None else -self.keys * expm1(-outcomes / self.keys)

    def seconds_until(self, keys: float, metric: str) -> float:
        pace = self._outcomes_a_second(metric)
        if not pace or (self.keys is not None and keys >= self.keys):
            return inf
        return (keys if self.keys is None else -self.keys * log1p(-keys / self.keys)) / pace

    def _outcomes_a_second(self, metric: str) -> float:
        return (self.calls_a_day or 0) * self.shares.get(metric, 1) / DAY


def estimate_total_keys(calls: int, seen: int) -> float | None:
    """Estimates the total number of keys, given that `calls` calls came from `seen` keys. None if no key repeated."""
    if seen >= calls:
        return None
    low, high = float(seen), 1e12
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if -middle * expm1(-calls / middle) < seen else (low, middle)
    return round(high)
