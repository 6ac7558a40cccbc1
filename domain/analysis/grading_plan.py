"""Predicts how many replies a canary grades, what that costs, and whether the budget lasts."""

from collections.abc import Iterator
from math import ceil, inf
from typing import NamedTuple

from domain.common.value import Value
from domain.rollout.policy import Policy
from domain.rollout.sampling import canary_panels, capture_rates
from domain.traffic.profile import DAY, TrafficProfile


class PricedGrader(NamedTuple):
    model: str
    cost: float | None
    """Of a typical call, in US dollars. None if the model has no price."""


class GradingPlan(Value):
    grader: str | None
    """Null with no rubric."""
    cost_of_a_grade: float | None
    """In US dollars, for 1,000 tokens in and 100 out."""
    grades: int
    """The grades of one canary, over all its metrics."""
    grader_calls: int
    spend: float | None
    """On one canary. Null if the grader has no price."""


class Forecast:
    """The grades of a policy's metrics, which come from the keys in each step's panels."""

    def __init__(self, policy: Policy, usage: TrafficProfile, grader: PricedGrader | None) -> None:
        self._policy, self._usage, caps = policy, usage, policy.grading
        self._rubrics = [name for name, metric in policy.metrics.items() if metric.needs_grader]
        self._grader = grader if self._rubrics else None
        self._cost = self._grader.cost if self._grader else 0
        self._calls_a_day = min(caps.max_calls_a_day, caps.max_spend_a_day // self._cost if self._cost else inf)
        if not caps.max_spend_a_day:
            self._calls_a_day = 0

    @property
    def can_afford_a_grade(self) -> bool:
        return self._calls_a_day > 0

    def seconds_until(self, keys_in_each_arm: int, metric: str, weight: float) -> float:
        keys = keys_in_each_arm * len(canary_panels(weight))
        captured = self._in_panels(metric, weight).seconds_until(keys / _share_of_keys(weight), metric)
        if metric not in self._rubrics:
            return captured
        days = ceil(keys * len(self._rubrics) / self._calls_a_day) - 1 if self._calls_a_day else inf
        return max(captured, days * DAY)

    def keys_within(self, seconds: float, metric: str, weight: float) -> float:
        """Returns the keys with a grade, over both arms."""
        keys = self._keys_captured(seconds, metric, weight)
        return min(keys, self._affordable(seconds) / len(self._rubrics)) if metric in self._rubrics else keys

    def plan(self, steps: list[tuple[float, float]]) -> GradingPlan:
        """`steps` has each step's weight and seconds."""
        calls = round(min(self._calls_wanted(steps), self._affordable(sum(seconds for _, seconds in steps))))
        samples = sum(
            (self._usage.calls_a_day or 0) * seconds / DAY * _share_of_keys(weight) * self._rate_in_panels(weight)
            for weight, seconds in steps
        )
        return GradingPlan(
            grader=self._grader.model if self._grader else None,
            cost_of_a_grade=self._grader.cost if self._grader else None,
            grades=calls + round(samples) * (len(self._policy.graded_metrics) - len(self._rubrics)),
            grader_calls=calls,
            spend=None if self._cost is None else round(calls * self._cost, 4),
        )

    def warnings(self, steps: list[tuple[float, float]]) -> Iterator[str]:
        if self._grader and self._cost is None:
            yield f"{self._grader.model} has no known price, so grading.max_spend_a_day cannot be enforced."
        for count, (weight, _) in enumerate(steps, 1):
            wanted, seconds = self._calls_wanted(steps[:count]), sum(seconds for _, seconds in steps[:count])
            if wanted > self._affordable(seconds):
                yield (
                    f"The grading budget buys {self._calls_a_day:,.0f} grades a day, and runs out in the step at "
                    f"{weight:g}%, by whose end {wanted:,.0f} are wanted. Grades then wait for the next UTC day. "
                    "Raise the caps under grading, or lower capture.rate."
                )
                return

    def _calls_wanted(self, steps: list[tuple[float, float]]) -> float:
        return sum(self._keys_captured(seconds, name, weight) for weight, seconds in steps for name in self._rubrics)

    def _affordable(self, seconds: float) -> float:
        return self._calls_a_day * max(ceil(seconds / DAY), 1)

    def _keys_captured(self, seconds: float, metric: str, weight: float) -> float:
        return self._in_panels(metric, weight).keys_within(seconds, metric) * _share_of_keys(weight)

    def _in_panels(self, metric: str, weight: float) -> TrafficProfile:
        return self._usage.but(shares={metric: self._rate_in_panels(weight)})

    def _rate_in_panels(self, weight: float) -> float:
        return capture_rates(self._policy.capture.rate, canary_panels(weight)).in_panels


def _share_of_keys(weight: float) -> float:
    return sum(end - start for start, end in canary_panels(weight)) / 100
