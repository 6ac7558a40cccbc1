"""What an experiment asks, and what it found. The unit of every figure is the key."""

from datetime import timedelta
from typing import Literal, Self

from pydantic import Field, model_validator

from domain.common.durations import Duration, format_duration
from domain.common.value import Text, Value
from domain.rollout.canary_verdicts import CanaryAnalysis
from domain.traffic.metrics import Guard

MAX_VARIANTS = 8

Answer = Literal["winner", "no_difference", "not_enough_data"]
Standing = Literal["better", "worse", "undecided"]
Interval = tuple[float, float]


class Design(Value):
    """Fixed at the start, so that nobody picks the question to fit the data."""

    metric: Text = Field(max_length=64)
    """The one that decides."""
    guards: tuple[Guard, ...] = Field((), max_length=20)
    """They run beside the policy's."""
    min_duration: Duration = timedelta(days=1)
    """No winner is named sooner."""
    max_duration: Duration = timedelta(days=14)
    """The planned end, when every key goes back to the control."""

    @model_validator(mode="after")
    def _has_time_to_finish(self) -> Self:
        if not self.max_duration:
            raise ValueError("the longest duration must be above 0s")
        if self.max_duration < self.min_duration:
            longest, least = format_duration(self.max_duration), format_duration(self.min_duration)
            raise ValueError(f"the longest duration, {longest}, is shorter than the least, {least}")
        return self


class Lift(Value):
    """A variant against the control. The intervals hold however often they are read."""

    absolute: float
    interval: Interval | None = None
    relative: float | None = None
    """As a share of the control's mean."""
    relative_interval: Interval | None = None


class Measure(Value):
    """One metric in one arm: the mean over keys of each key's mean."""

    is_rate: bool
    keys: int
    mean: float | None = None
    interval: Interval | None = None
    """95%, at this one look."""
    lift: Lift | None = None


class FinalTest(Value):
    name: Literal["two-proportion z-test", "Welch's t-test"]
    p: float


class ArmResult(Value):
    version: str
    weight: float
    keys: int
    calls: int
    metrics: dict[str, Measure]
    """The primary metric comes first."""
    standing: Standing | None = None
    """Against the control, on the primary metric. This and what follows are null for the control."""
    sequential_p: float | None = None
    """Valid under repeated looks."""
    final_test: FinalTest | None = None
    """At the planned end."""
    guards: CanaryAnalysis | None = None


class Results(Value):
    answer: Answer
    summary: str
    winner: str | None = None
    """It may be the control."""
    bound: float | None = None
    """With `no_difference`: the largest that the data leave room for, in the primary metric's unit."""
    threshold: float
    """What a p is compared with: alpha, divided among the variants and the two tests."""
    arms: tuple[ArmResult, ...]
    """The control, then each variant that had traffic."""
