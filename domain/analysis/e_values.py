"""Computes e-values: statistics with an expectation of at most 1 when nothing is wrong.

A value of 1/alpha or more is evidence of a problem, at significance level alpha.
"""

from collections.abc import Sequence
from math import exp, lgamma, log

import numpy as np

from domain.analysis import bet_sizes
from domain.analysis.observations import Floats, Outcomes

_LARGEST_LOG = 100.0


def _mixture(logs: Sequence[float]) -> float:
    return sum(exp(min(value, _LARGEST_LOG)) for value in logs) / len(logs)


def against_stable(
    outcomes: Outcomes, badness: Floats, weights: Sequence[float], stakes: Sequence[float] = bet_sizes.AGAINST_STABLE
) -> float:
    """Returns the e-value for the candidate being worse than stable.

    `badness` is each row's mean, scaled to a range of 1. Each of the `stakes` must double the one before it.

    The test bets on the random routing, which is the only thing known to be random. A key's score is its badness
    minus its step's mean over both arms, so that drift and outages cancel. If the versions are alike, scores do not
    depend on buckets, and the expectation of exp(stake * the candidate's total) can be computed exactly: a product
    over keys of a sum over the bucket bands between the weights.
    """
    if not len(badness):
        return 1.0
    step_means = np.bincount(outcomes.step, badness) / np.maximum(np.bincount(outcomes.step), 1)
    score, steps = badness - step_means[outcomes.step], len(step_means)
    # A key whose bucket is in band j is on the candidate from step j on, and earns its scores from then.
    earned_from = np.zeros((steps, int(outcomes.key.max()) + 1))
    earned_from[outcomes.step, outcomes.key] = score
    for step in reversed(range(steps - 1)):
        earned_from[step] += earned_from[step + 1]
    bands, never = np.diff((0, *weights[:steps])) / 100, 1 - weights[steps - 1] / 100
    earned, payoff, logs = (
        float(score[outcomes.on_candidate].sum()),
        np.exp(stakes[0] * earned_from),
        [],
    )
    for stake in stakes:
        logs.append(stake * earned - float(np.log(np.einsum("b,bk->k", bands, payoff) + never).sum()))
        payoff *= payoff
    return _mixture(logs)


def past_limit(badness: Floats, limit: float) -> float:
    """Returns the e-value for the mean of non-negative values being above a limit. Each key is one bet."""
    if limit <= 0:
        return exp(_LARGEST_LOG) if badness.any() else 1.0
    return _mixture([float(np.log1p(stake * (badness / limit - 1)).sum()) for stake in bet_sizes.AGAINST_A_LIMIT])


def sample_ratio_mismatch(candidate: int, stable: int, weight: float) -> float:
    """Returns the e-value for a sample ratio mismatch: the likelihood of any split over that of the given weight."""
    any_split = lgamma(candidate + 1) + lgamma(stable + 1) - lgamma(candidate + stable + 2)
    return _mixture([any_split - candidate * log(weight / 100) - stable * log(1 - weight / 100)])
