"""Estimates how far a variant's mean is from the control's, with intervals and p-values.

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
"""In standard deviations. Any value is valid; this value makes the interval tightest near 1,000 keys an arm."""
_Z = 1.96
_NOISE = 1e-9


class ArmSample(NamedTuple):
    """Summary statistics of an arm, where each key's value is the mean of its calls."""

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
        """Returns the standard error of the mean.

        It adds an imaginary key at the far end of the range. Otherwise no errors among ten keys would look certain.
        """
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
        """Runs the two-sided fixed-horizon test: a z-test if every key's value is 0 or 1, and otherwise Welch's."""
        variant, control = self.variant, self.control
        if variant.is_binary and control.is_binary:
            rate = (variant.mean * variant.keys + control.mean * control.keys) / (variant.keys + control.keys)
            error = sqrt(rate * (1 - rate) * (1 / variant.keys + 1 / control.keys))
            p = 2 * NormalDist().cdf(-abs(self.difference) / error) if error else 1
            return FinalTest(name="two-proportion z-test", p=p)
        from scipy.special import stdtr

        parts = variant.variance / variant.keys, control.variance / control.keys
        if (error := sqrt(sum(parts))) <= _NOISE * max(abs(control.mean), _NOISE):
            return FinalTest(name="Welch's t-test", p=float(abs(self.difference) <= _NOISE * abs(control.mean)))
        freedom = sum(parts) ** 2 / (parts[0] ** 2 / (variant.keys - 1) + parts[1] ** 2 / (control.keys - 1))
        return FinalTest(name="Welch's t-test", p=2 * float(stdtr(freedom, -abs(self.difference) / error)))

    def _errors(self) -> tuple[float, float]:
        """Returns each arm's standard error, using at least the pooled variance.

        A small arm that has not yet seen a rare outcome would otherwise seem to have almost no variance.
        """
        variant, control = self.variant, self.control
        squares = variant.variance * (variant.keys - 1) + control.variance * (control.keys - 1)
        pooled = squares / (variant.keys + control.keys - 2)
        return variant.error(self.metric, pooled), control.error(self.metric, pooled)

    def _information(self) -> float:
        return EXPECTED_EFFECT**2 / (1 / self.variant.keys + 1 / self.control.keys)

    def _width(self, alpha: float, at_planned_end: bool) -> float:
        """Returns the interval's half-width, in standard errors.

        The planned end was fixed in advance, so the analysis at that time needs no correction for repeated testing.
        """
        if at_planned_end:
            from scipy.special import stdtrit

            return float(stdtrit(min(self.variant.keys, self.control.keys) - 1, 1 - alpha / 2))
        information = self._information()
        return sqrt((1 + 1 / information) * log((1 + information) / alpha**2))

    def _fieller(self, width: float) -> Interval | None:
        """Returns Fieller's interval for the ratio of the means, minus 1. None while the control's mean may be 0."""
        variant_margin, control_margin = (width * error / self.control.mean for error in self._errors())
        if control_margin >= 1:
            return None
        ratio, scale = self.variant.mean / self.control.mean, 1 - control_margin**2
        margin = sqrt((ratio * control_margin) ** 2 + scale * variant_margin**2)
        return (ratio - margin) / scale - 1, (ratio + margin) / scale - 1
