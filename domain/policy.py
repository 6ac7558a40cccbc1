"""A prompt's rules for gate, review, staging and canary. Only an admin sets them, and a release freezes them."""

import re
from datetime import timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, ValidationError, field_validator, model_validator

from domain.base import Value, did_you_mean
from domain.durations import Duration
from domain.gate import GatePolicy


class Metric(Value):
    """The range of a score, and which way is good."""

    min: float = 0
    max: float | None = 1
    """Null for a count with no upper end."""
    better: Literal["higher", "lower"] = "higher"

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.max is None and self.better == "higher":
            raise ValueError("a metric where higher is better needs a max")
        if self.max is not None and self.max <= self.min:
            raise ValueError("max must be above min")
        return self

    def admits(self, value: float) -> bool:
        return self.min <= value and (self.max is None or value <= self.max)


_RATE = Metric(better="lower")
_AMOUNT = Metric(max=None, better="lower")
BUILT_IN_METRICS = {
    "error": _RATE,
    "invalid_output": _RATE,
    "refusal": _RATE,
    "latency_ms": _AMOUNT,
    "tokens": _AMOUNT,
    "cost": _AMOUNT,
}


def _score_name(name: str) -> str:
    if name in BUILT_IN_METRICS:
        raise ValueError(f'"{name}" is a built-in metric; give the score another name')
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_.-]{0,63}", name):
        raise ValueError("a metric's name starts with a letter, and has up to 64 letters, digits and _ . -")
    return name


ScoreName = Annotated[str, AfterValidator(_score_name)]


class Guard(Value):
    """A metric that the canary watches: against stable, or against a fixed limit."""

    metric: str
    limit: float | None = None
    """The worst mean allowed. Without it, the candidate is compared with stable."""
    tolerance: float | str = 0.0
    """How much worse than stable is accepted: an amount, or a share of stable's value such as 20%."""
    report_only: bool = False
    """Shown, but it neither holds a step nor rolls back."""
    needs_data: bool = True
    """Whether a step waits for this guard's `min_keys`."""

    @field_validator("tolerance")
    @classmethod
    def _is_an_amount_or_a_share(cls, tolerance: float | str) -> float | str:
        if not (re.fullmatch(r"\d{1,4}(\.\d+)? ?%", tolerance) if isinstance(tolerance, str) else tolerance >= 0):
            raise ValueError("write an amount that is not negative, such as 0.02, or a share, such as 20%")
        return tolerance

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if self.limit is not None and self.tolerance:
            raise ValueError("a guard has a limit or a tolerance, not both; write two guards")
        return self


class ReviewPolicy(Value):
    approvals: int = Field(1, ge=0, le=100)
    approvals_for_major: int | None = Field(None, ge=0, le=100)
    """As many as `approvals` when left out."""
    expires: Duration = timedelta(days=7)

    @model_validator(mode="after")
    def _asks_no_less_of_a_major(self) -> Self:
        if self.approvals_for_major is not None and self.approvals_for_major < self.approvals:
            raise ValueError("approvals_for_major cannot be lower than approvals")
        return self


class StagingPolicy(Value):
    soak: Duration = timedelta(0)


class CapturePolicy(Value):
    rate: float = Field(0, ge=0, le=1)
    """The share of calls whose inputs the SDK sends, for shadow runs. At 0, no user's input leaves the app."""


class CanaryPolicy(Value):
    steps: tuple[Annotated[float, Field(gt=0, le=100)], ...] = Field((5, 25, 50, 100), max_length=20)
    """The candidate's share of keys, in percent. Empty for no canary."""
    step_duration: Duration = timedelta(minutes=10)
    min_keys: int = Field(50, ge=1)
    """Distinct keys with an outcome in this step, for each guard, in each arm that has weight."""
    step_deadline: Duration = timedelta(hours=24)
    """A step that is still not clear by then pauses the release."""
    alpha: float = Field(0.05, gt=0, lt=1)
    """The chance of rolling back a version that is as good as stable, over all guards and steps."""
    guards: tuple[Guard, ...] = Field(
        (
            Guard(metric="error"),
            Guard(metric="invalid_output", needs_data=False),
            Guard(metric="refusal", needs_data=False),
        ),
        max_length=20,
    )

    @field_validator("steps")
    @classmethod
    def _only_rise(cls, steps: tuple[float, ...]) -> tuple[float, ...]:
        if list(steps) != sorted(set(steps)):
            raise ValueError("each step must be higher than the one before it")
        return steps

    @model_validator(mode="after")
    def _has_time_to_finish(self) -> Self:
        if self.step_deadline < self.step_duration:
            raise ValueError("step_deadline is shorter than step_duration, so every step would pause; raise it")
        return self


class Policy(Value):
    gate: GatePolicy = GatePolicy()
    review: ReviewPolicy = ReviewPolicy()
    staging: StagingPolicy = StagingPolicy()
    capture: CapturePolicy = CapturePolicy()
    metrics: dict[ScoreName, Metric] = Field(default_factory=dict)
    """The app's own scores."""
    canary: CanaryPolicy = CanaryPolicy()

    def metric(self, name: str) -> Metric:
        return BUILT_IN_METRICS.get(name) or self.metrics[name]

    @model_validator(mode="after")
    def _guards_known_metrics(self) -> Self:
        problems: list[Any] = [
            {"type": "value_error", "loc": ("canary", "guards", index), "input": None, "ctx": {"error": problem}}
            for index, guard in enumerate(self.canary.guards)
            if (problem := self._problem_with(guard))
        ]
        if problems:
            raise ValidationError.from_exception_data("Policy", problems)
        return self

    def _problem_with(self, guard: Guard) -> str | None:
        known = BUILT_IN_METRICS | self.metrics
        if guard.metric not in known:
            return f'"{guard.metric}" is neither built in nor under metrics.{did_you_mean(guard.metric, known)}'
        if guard.limit is not None and not known[guard.metric].admits(guard.limit):
            return f"the limit {guard.limit:g} is outside the range of {guard.metric}"
        return None
