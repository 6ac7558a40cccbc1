"""The metrics that can be measured on a call, and the guards that check them."""

import re
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import AfterValidator, field_validator, model_validator

from domain.common.number_format import show_value
from domain.common.value import Value

Values = TypeVar("Values", bound=Any)
"""A number, or an array of them."""


class Metric(Value):
    """The range of a score, and whether higher or lower is better."""

    min: float = 0
    max: float | None = 1
    """The highest possible value. Null if there is no upper bound."""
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

    @property
    def worse(self) -> int:
        """The direction in which values get worse: 1 or -1."""
        return -1 if self.better == "higher" else 1

    def badness(self, values: Values) -> Values:
        """Returns the distance from the best end of the range."""
        best = self.min if self.better == "lower" else self.max or 0
        distance: Values = (values - best) * self.worse
        return distance

    @property
    def is_rate(self) -> bool:
        return (self.min, self.max) == (0, 1)

    def show(self, value: float | None) -> str:
        return show_value(value, self.is_rate)


_RATE = Metric(better="lower")
_AMOUNT = Metric(max=None, better="lower")
CORE_METRICS = {
    "error": _RATE,
    "invalid_output": _RATE,
    "refusal": _RATE,
    "latency_ms": _AMOUNT,
    "tokens": _AMOUNT,
    "cost": _AMOUNT,
}
"""The built-in metrics that a shadow run measures too. No score may have one of these names."""
LIVE_METRICS = {"cancelled": _RATE, "first_token_ms": _AMOUNT}
"""The built-in metrics that need a user or a stream. 0.1.0 allowed scores with these names, so a declared one wins."""
BUILT_IN_METRICS = CORE_METRICS | LIVE_METRICS


def _score_name(name: str) -> str:
    if name in CORE_METRICS:
        raise ValueError(f'"{name}" is a built-in metric; give the score another name')
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_.-]{0,63}", name):
        raise ValueError("a metric's name starts with a letter, and has up to 64 letters, digits and _ . -")
    return name


ScoreName = Annotated[str, AfterValidator(_score_name)]


class Guard(Value):
    """A check on a metric during a canary, against the stable version or against a fixed limit."""

    metric: str
    limit: float | None = None
    """The worst mean allowed. Without a limit, the candidate is compared with stable."""
    tolerance: float | str = 0.0
    """How much worse than stable is accepted: an amount, or a share of stable's value such as 20%."""
    report_only: bool = False
    """Whether the guard is only shown, and neither holds a step nor rolls back."""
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

    def tolerated(self, metric: Metric, stable: Values) -> Values:
        """Returns the worst value that the guard accepts, given stable's value."""
        factor, shift = self._allowance(metric)
        worst: Values = stable * factor + shift
        return worst

    def forgiven(self, metric: Metric, candidate: Values) -> Values:
        """Returns the candidate's values improved by the tolerance. This is the inverse of `tolerated`."""
        factor, shift = self._allowance(metric)
        moved: Values = (candidate - shift) / factor
        return moved

    def _allowance(self, metric: Metric) -> tuple[float, float]:
        if isinstance(self.tolerance, str):
            return max(1 + metric.worse * float(self.tolerance.rstrip("% ")) / 100, 1e-9), 0
        return 1, metric.worse * self.tolerance
