"""A prompt's policy for the gate, review, staging and canary. Only an admin sets it, and a release freezes it."""

from datetime import timedelta
from typing import Annotated, Any, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from domain.common.durations import Duration, DurationOrOff
from domain.common.value import Text, Value, did_you_mean
from domain.evals.checks import Check, LlmGraderCheck, innermost
from domain.evals.gate import GatePolicy
from domain.traffic.metrics import BUILT_IN_METRICS, CORE_METRICS, LIVE_METRICS, Guard, Metric, ScoreName

MAX_UNGUARDED = timedelta(minutes=10)


class ReviewPolicy(Value):
    approvals: int = Field(1, ge=0, le=100)
    approvals_for_major: int | None = Field(None, ge=0, le=100)
    """The approvals needed for a major version. Defaults to `approvals`."""
    expires: Duration = timedelta(days=7)

    @model_validator(mode="after")
    def _asks_no_less_of_a_major(self) -> Self:
        if self.approvals_for_major is not None and self.approvals_for_major < self.approvals:
            raise ValueError("approvals_for_major cannot be lower than approvals")
        return self


class PairwiseGrader(Value):
    rubric: Text = Field(min_length=1, max_length=10_000)
    """What makes one answer better than another."""
    model: Text | None = Field(None, min_length=1, max_length=200)
    """The grader model. The default is stable's."""


class ShadowPolicy(Value):
    """Settings for shadow runs, which happen only when capture is on."""

    inputs: int = Field(100, ge=0, le=1000)
    """How many of the newest captured inputs to replay. At 0 there is no shadow run."""
    min_inputs: int = Field(20, ge=1)
    """Staging waits for this many captured inputs, and a run with fewer answered inputs cannot pass."""
    max_spend: float = Field(1, gt=0)
    """The spending cap in US dollars, for both versions and the grader together."""
    alpha: float = Field(0.05, gt=0, lt=1)
    blocks: bool = True
    """Whether a run that fails or errors ends the release."""
    judge: PairwiseGrader | None = None
    """A grader model that picks the better of the two versions' answers to each input."""
    guards: tuple[Guard, ...] = Field(
        (
            *(Guard(metric=name) for name in ("error", "invalid_output", "refusal")),
            *(Guard(metric=name, report_only=True) for name in ("latency_ms", "cost")),
        ),
        max_length=20,
    )

    @field_validator("guards")
    @classmethod
    def _compare_built_in_metrics(cls, guards: tuple[Guard, ...]) -> tuple[Guard, ...]:
        for guard in guards:
            if guard.metric in LIVE_METRICS:
                raise ValueError(f"a shadow run has no user and no stream, so it cannot measure {guard.metric}")
            if guard.metric not in CORE_METRICS:
                advice = did_you_mean(guard.metric, CORE_METRICS)
                raise ValueError(f'"{guard.metric}" is not built in, and no user scores a shadow answer.{advice}')
            if guard.limit is not None:
                raise ValueError("a shadow run compares with stable, so its guards take no limit")
            if guard.tolerance and CORE_METRICS[guard.metric].max is not None:
                raise ValueError(f"a shadow run compares input by input, where {guard.metric} can have no tolerance")
        return guards

    @model_validator(mode="after")
    def _can_have_enough(self) -> Self:
        if 0 < self.inputs < self.min_inputs:
            raise ValueError(f"inputs is below min_inputs, which is {self.min_inputs}, so no run could pass")
        return self


class StagingPolicy(Value):
    soak: Duration = timedelta(0)
    shadow: ShadowPolicy = ShadowPolicy()


class CapturePolicy(Value):
    rate: float = Field(0, ge=0, le=1)
    """The share of calls whose inputs the SDK sends, for shadow runs. At 0, no user's input leaves the app."""
    outputs: bool = Field(False, exclude_if=lambda outputs: not outputs)
    """Whether those calls' replies are sent and stored too. A metric with a `check` needs them."""


class DeclaredMetric(Metric):
    """A score that the app reports, or that workers compute by running a check on sampled replies."""

    check: Check | None = Field(None, exclude_if=lambda check: check is None)
    """Any check that a suite can have. A reply scores 1 if it passes, and 0 if it fails."""

    @model_validator(mode="after")
    def _is_a_pass_rate_if_checked(self) -> Self:
        if self.check is not None and not (self.is_rate and self.better == "higher"):
            raise ValueError("a metric with a check is a pass rate, so it takes no min, max or better")
        return self

    @property
    def needs_grader(self) -> bool:
        return self.check is not None and isinstance(innermost(self.check), LlmGraderCheck)


class GradingPolicy(Value):
    """The grader of live replies, and its budget for each UTC day."""

    model: Text | None = Field(None, min_length=1, max_length=200)
    """When left out, it is chosen as the gate's grader is."""
    max_calls_a_day: int = Field(2000, ge=0, le=10**7)
    max_spend_a_day: float = Field(5, ge=0)
    """In US dollars."""


class CanaryPolicy(Value):
    steps: tuple[Annotated[float, Field(gt=0, le=100)], ...] = Field((5, 25, 50, 100), max_length=20)
    """The candidate's share of keys, in percent. Empty for no canary."""
    step_duration: Duration = timedelta(minutes=10)
    min_keys: int = Field(50, ge=1)
    """The distinct keys with an outcome that a step needs, for each guard, in each arm that gets traffic."""
    step_deadline: Duration = timedelta(hours=24)
    """A step that is still not clear after this long pauses the release."""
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
    watch: Duration = timedelta(0)
    """How long the guards with a limit keep running once the version is in prod."""
    max_unguarded: DurationOrOff = Field(MAX_UNGUARDED, exclude_if=lambda limit: limit == MAX_UNGUARDED)
    """How long traffic may go without an analysis. After that, users get stable until the guards are back."""

    def threshold(self, guard: Guard) -> float:
        """Returns the e-value at which a guard breaches.

        The guards share alpha. A guard with a limit divides its share among the steps and the watch.
        """
        tests = 1 if guard.limit is None else max(len(self.steps) + bool(self.watch), 1)
        return tests * max(sum(not other.report_only for other in self.guards), 1) / self.alpha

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

    @model_validator(mode="after")
    def _has_something_to_watch(self) -> Self:
        if self.watch and all(guard.limit is None for guard in self.guards):
            raise ValueError("a watch has no stable arm, so it needs a guard such as {metric: error, limit: 0.2}")
        return self


class Policy(Value):
    gate: GatePolicy = GatePolicy()
    review: ReviewPolicy = ReviewPolicy()
    staging: StagingPolicy = StagingPolicy()
    capture: CapturePolicy = CapturePolicy()
    metrics: dict[ScoreName, DeclaredMetric] = Field(default_factory=dict)
    """The scores that the app reports, and the checks that run on live replies, by name."""
    grading: GradingPolicy = Field(GradingPolicy(), exclude_if=lambda grading: grading == GradingPolicy())
    canary: CanaryPolicy = CanaryPolicy()

    def metric(self, name: str) -> Metric:
        return self.metrics.get(name) or BUILT_IN_METRICS[name]

    @property
    def graded_metrics(self) -> dict[str, DeclaredMetric]:
        """The metrics that have a check."""
        return {name: metric for name, metric in self.metrics.items() if metric.check is not None}

    @model_validator(mode="after")
    def _captures_what_it_grades(self) -> Self:
        if self.graded_metrics and not (self.capture.rate and self.capture.outputs):
            advice = "its check runs on captured replies, so add `capture: {rate: 0.05, outputs: true}`"
            place = ("metrics", next(iter(self.graded_metrics)))
            problem: Any = {"type": "value_error", "loc": place, "input": None, "ctx": {"error": advice}}
            raise ValidationError.from_exception_data("Policy", [problem])
        return self

    @model_validator(mode="after")
    def _guards_known_metrics(self) -> Self:
        problems: list[Any] = [
            {"type": "value_error", "loc": ("canary", "guards", index), "input": None, "ctx": {"error": problem}}
            for index, guard in enumerate(self.canary.guards)
            if (problem := self.problem_with(guard))
        ]
        if problems:
            raise ValidationError.from_exception_data("Policy", problems)
        return self

    def problem_with(self, guard: Guard) -> str | None:
        known = BUILT_IN_METRICS | self.metrics
        if guard.metric not in known:
            return f'"{guard.metric}" is neither built in nor under metrics.{did_you_mean(guard.metric, known)}'
        if guard.limit is not None and not known[guard.metric].admits(guard.limit):
            return f"the limit {guard.limit:g} is outside the range of {guard.metric}"
        return None
