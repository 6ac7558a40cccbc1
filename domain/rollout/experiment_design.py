"""An experiment's design and results. Every figure is computed over keys, not calls."""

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
    """What an experiment measures, and for how long. It is fixed at the start, so it cannot be fitted to the data."""

    metric: Text = Field(max_length=64)
    """The primary metric, which decides the winner."""
    guards: tuple[Guard, ...] = Field((), max_length=20)
    """Guards that run in addition to the policy's guards."""
    min_duration: Duration = timedelta(days=1)
    """No winner is named before the experiment has run this long."""
    max_duration: Duration = timedelta(days=14)
    """The planned end, when every key goes back to the control."""

    @model_validator(mode="after")
    def _has_time_to_finish(self) -> Self:
        if not self.max_duration:
            raise ValueError("the maximum duration must be above 0s")
        if self.max_duration < self.min_duration:
            longest, least = format_duration(self.max_duration), format_duration(self.min_duration)
            raise ValueError(f"the maximum duration, {longest}, is shorter than the minimum, {least}")
        return self


class Lift(Value):
    """A variant's difference from the control. The intervals stay valid however often they are read."""

    absolute: float
    interval: Interval | None = None
    relative: float | None = None
    """The difference as a share of the control's mean."""
    relative_interval: Interval | None = None


class Measure(Value):
    """One metric in one arm: the mean over keys of each key's mean."""

    is_rate: bool
    keys: int
    mean: float | None = None
    interval: Interval | None = None
    """The mean's 95% interval, not corrected for repeated analyses."""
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
    """The arm's figures for each metric, with the primary metric first."""
    standing: Standing | None = None
    """How the variant compares with the control on the primary metric.

    This and later fields are null for the control.
    """
    sequential_p: float | None = None
    """A p-value that stays valid however often the results are read."""
    final_test: FinalTest | None = None
    """The fixed-horizon test, which runs only at the planned end."""
    guards: CanaryAnalysis | None = None


class Results(Value):
    answer: Answer
    summary: str
    winner: str | None = None
    """The winning version, which may be the control."""
    bound: float | None = None
    """With `no_difference`: the largest difference that the data do not rule out, in the primary metric's unit."""
    threshold: float
    """The significance level for the p-values: alpha, divided among the variants and the two tests."""
    arms: tuple[ArmResult, ...]
    """The control, then each variant that had traffic."""
