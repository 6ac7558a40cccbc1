"""Tests whether a graded metric's check fails to decide more often on the candidate's replies than on stable's.

Such a reply has no grade. If the worst replies are those that break the grader, the rest make the candidate look good.
"""

from collections.abc import Sequence
from math import sqrt
from typing import NamedTuple

import numpy as np

from domain.analysis import e_values, estimates
from domain.analysis.observations import Outcomes
from domain.rollout.canary_verdicts import GuardVerdict, Verdict
from domain.traffic.metrics import Metric

_RATE = Metric(better="lower")
_LEANS, _IS_UNEVEN = "may be missing bad replies", "cannot be trusted"


class FailureVerdict(NamedTuple):
    verdict: Verdict
    summary: str


def uneven_failures(
    metric: str, failures: Outcomes, weights: Sequence[float], threshold: float
) -> FailureVerdict | None:
    """Returns `inconclusive` at the threshold, `waiting` past its square root, and otherwise None.

    The test never rolls back, so it takes nothing from the alpha that the guards share for rollbacks.
    """
    both_arms = failures.where(np.array(weights)[failures.step] < 100)
    evidence = e_values.against_stable(both_arms, both_arms.mean, weights)
    if evidence < sqrt(threshold):
        return None
    candidate, stable, *_ = estimates.against_stable(both_arms, _RATE)
    rates = (
        f"its check could not decide on {_RATE.show(candidate.mean)} of the candidate's replies, "
        f"against {_RATE.show(stable.mean)} of stable's ({candidate.keys:,} and {stable.keys:,} keys)"
    )
    if evidence < threshold:
        return FailureVerdict("waiting", f"{metric} {_LEANS}: {rates}")
    return FailureVerdict("inconclusive", f"{metric} {_IS_UNEVEN}: {rates}")


def is_held_by_failures(found: GuardVerdict) -> bool:
    """Returns whether a guard's verdict is a finding of `uneven_failures`. Its summary is the only record of that."""
    return found.summary.startswith(tuple(f"{found.guard.metric} {finding}:" for finding in (_LEANS, _IS_UNEVEN)))
