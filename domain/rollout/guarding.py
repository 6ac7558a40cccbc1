"""Decides whether a live canary or experiment is unguarded, and whether its users must fall back to stable."""

from datetime import datetime, timedelta
from typing import NamedTuple

from domain.common.durations import DurationOrOff, format_duration
from domain.common.number_format import roughly
from domain.common.value import Value

WARN_AFTER = timedelta(seconds=30)
"""Long enough for Temporal to hand a killed worker's analysis to another worker."""
CALLS_WANTED, CALLS_NEEDED = 20, 5
"""How many of a version's newest calls are read to tell whether it is failing, and the fewest that can show it."""


class FallbackRule(Value):
    """The part of a release's or an experiment's terms that a pin needs for the fall-back."""

    after: DurationOrOff
    stable_failed_gate: bool = False
    """Stable errored on every case of the gate that the candidate passed."""


class GuardOutage(Value):
    """A logged period in which a canary or an experiment was unguarded past its limit."""

    subject: str
    """The id of the release or experiment."""
    detected_at: datetime
    fell_back: bool


class ErrorCount(NamedTuple):
    calls: int = 0
    errors: int = 0

    @property
    def is_failing(self) -> bool:
        return self.calls >= CALLS_NEEDED and 2 * self.errors >= self.calls


class Guarding(NamedTuple):
    """How well one live canary or experiment is guarded now."""

    prompt: str
    limit: timedelta | None
    analysis_lag: timedelta
    """How long the oldest traffic that no analysis has read has waited. Zero when there is no traffic."""
    reports_lag: timedelta
    """How long the service has been unable to store reports."""
    in_outage: bool
    """An outage was detected, and no analysis has run since."""
    stable_is_failing: bool

    @property
    def lag(self) -> timedelta:
        return max(self.analysis_lag, self.reports_lag)

    @property
    def is_unguarded(self) -> bool:
        return self.in_outage or self.lag >= min(self.limit or WARN_AFTER, WARN_AFTER)

    @property
    def is_past_limit(self) -> bool:
        return self.limit is not None and (self.in_outage or self.lag >= self.limit)

    @property
    def falls_back(self) -> bool:
        return self.is_past_limit and not self.stable_is_failing

    def describe(self) -> str:
        """Say why it is unguarded, and what users get."""
        return f"{self._cause()}. {self._effect()}"

    def _cause(self) -> str:
        lag = roughly(self.lag.total_seconds())
        if self.reports_lag > self.analysis_lag:
            return f"reports could not be stored for {lag}"
        return f"no worker has analysed its traffic for {lag}" if self.lag else "no worker has analysed it again yet"

    def _effect(self) -> str:
        if self.limit is None:
            return "It keeps serving, since max_unguarded is off"
        if self.stable_is_failing:
            return "It keeps serving, since stable is failing"
        return (
            "Users get stable meanwhile" if self.falls_back else f"At {format_duration(self.limit)}, users get stable"
        )


def stable_is_failing(rule: FallbackRule, stable: ErrorCount, candidates: list[ErrorCount]) -> bool:
    """Return whether a fall-back would make things worse. An outage that hits every version is no reason to hold it."""
    if any(candidate.is_failing for candidate in candidates):
        return False
    return stable.is_failing if stable.calls >= CALLS_NEEDED else rule.stable_failed_gate
