"""How far a variant's mean is from the control's, and how sure that is.

While an experiment runs, the interval is a normal-mixture confidence sequence: the chance that it ever misses the true
difference is alpha, however often it is read. It rests on the normal approximation and on an estimated variance, and
`benchmarks/experiments.py` checks it where those are at their worst. scipy is imported late, since it is slow to load.
"""

from dataclasses import dataclass
from math import exp, hypot, log, sqrt
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from domain.analysis.observations import Floats
from domain.rollout.experiment_design import FinalTest, Interval, Lift
from domain.traffic.metrics import Metric

EXPECTED_EFFECT = 0.15
"""In standard deviations. The sequence is valid for any, and with this it is tightest near 1,000 keys an arm."""
_Z = 1.96
_NOISE = 1e-9


class ArmSample(NamedTuple):
    """Of one arm's keys, each standing for the mean of its calls."""

    keys: int
    mean: float = 0
    variance: float = 0
    is_binary: bool = False

    @classmethod
    def of(cls, means: Floats) -> "ArmSample":
        if len(means) < 2:
            return cls(len(means), float(means.sum()))
        is_binary = bool(np.all((means == 0) | (means == 1)))
        return cls(len(means), float(means.mean()), float(means.var(ddof=1)), is_binary)

    def error(self, metric: Metric, least_variance: float = 0) -> float:
        """With one more key at the far end of the range, or no errors among ten keys would read as certainty."""
        unseen = 0 if metric.max is None else (metric.max - metric.min) / (self.keys + 1)
        return hypot(sqrt(max(self.variance, least_variance) / self.keys), unseen, _NOISE * self.mean)

    def interval(self, metric: Metric) -> Interval | None:
        if self.keys < 2:
            return None
        low, high = self.mean - _Z * self.error(metric), self.mean + _Z * self.error(metric)
        return max(low, metric.min), high if metric.max is None else min(high, metric.max)


@dataclass(frozen=True)
class Contrast:
    variant: ArmSample
    control: ArmSample
    metric: Metric

    @property
    def has_spread(self) -> bool:
        return min(self.variant.keys, self.control.keys) >= 2

    @property
    def difference(self) -> float:
        return self.variant.mean - self.control.mean

    def interval(self, alpha: float, at_planned_end: bool) -> Interval:
        margin = self._width(alpha, at_planned_end) * hypot(*self._errors())
        return self.difference - margin, self.difference + margin

    def lift(self, alpha: float, at_planned_end: bool) -> Lift | None:
        if not self.variant.keys or not self.control.keys:
            return None
        relative = self.difference / self.control.mean if self.control.mean > _NOISE**2 else None
        if not self.has_spread:
            return Lift(absolute=self.difference, relative=relative)
        return Lift(
            absolute=self.difference,
            interval=self.interval(alpha, at_planned_end),
            relative=relative,
            relative_interval=None if relative is None else self._fieller(self._width(alpha, at_planned_end)),
        )

    def sequential_p(self) -> float:
        information, error = self._information(), hypot(*self._errors())
        z = self.difference / error if error else 0
        return exp(min(log(1 + information) / 2 - z**2 * information / (1 + information) / 2, 0))

    def final_test(self) -> FinalTest:
        """The textbook's, two-sided. Keys that each have a 0 or a 1 make proportions, and any others make means."""
        ours, theirs = self.variant, self.control
        if ours.is_binary and theirs.is_binary:
            rate = (ours.mean * ours.keys + theirs.mean * theirs.keys) / (ours.keys + theirs.keys)
            error = sqrt(rate * (1 - rate) * (1 / ours.keys + 1 / theirs.keys))
            p = 2 * NormalDist().cdf(-abs(self.difference) / error) if error else 1
            return FinalTest(name="two-proportion z-test", p=p)
        from scipy.special import stdtr

        parts = ours.variance / ours.keys, theirs.variance / theirs.keys
        if (error := sqrt(sum(parts))) <= _NOISE * max(abs(theirs.mean), _NOISE):
            return FinalTest(name="Welch's t-test", p=float(abs(self.difference) <= _NOISE * abs(theirs.mean)))
        freedom = sum(parts) ** 2 / (parts[0] ** 2 / (ours.keys - 1) + parts[1] ** 2 / (theirs.keys - 1))
        return FinalTest(name="Welch's t-test", p=2 * float(stdtr(freedom, -abs(self.difference) / error)))

    def _errors(self) -> tuple[float, float]:
        """A small arm that has not yet met a rare outcome looks steady, so none is taken as steadier than both."""
        ours, theirs = self.variant, self.control
        squares = ours.variance * (ours.keys - 1) + theirs.variance * (theirs.keys - 1)
        pooled = squares / (ours.keys + theirs.keys - 2)
        return ours.error(self.metric, pooled), theirs.error(self.metric, pooled)

    def _information(self) -> float:
        return EXPECTED_EFFECT**2 / (1 / self.variant.keys + 1 / self.control.keys)

    def _width(self, alpha: float, at_planned_end: bool) -> float:
        """In standard errors. The end was fixed in advance, so that one look needs no allowance for others."""
        if at_planned_end:
            from scipy.special import stdtrit

            return float(stdtrit(min(self.variant.keys, self.control.keys) - 1, 1 - alpha / 2))
        information = self._information()
        return sqrt((1 + 1 / information) * log((1 + information) / alpha**2))

    def _fieller(self, width: float) -> Interval | None:
        """The ratios of the means that the data do not rule out, less 1. None while the control's may be 0."""
        ours, theirs = (width * error / self.control.mean for error in self._errors())
        if theirs >= 1:
            return None
        ratio, scale = self.variant.mean / self.control.mean, 1 - theirs**2
        margin = sqrt((ratio * theirs) ** 2 + scale * ours**2)
        return (ratio - margin) / scale - 1, (ratio + margin) / scale - 1
