"""Estimates the smallest regression that a number of keys can detect, by a normal approximation to the log e-value.

It assumes that each key has one outcome per step, at either end of the metric's range, and that the analysis runs only
once, at the end. Both assumptions make the estimate slightly too large. A regression is measured as badness: the
distance from the metric's best end.
"""

from collections.abc import Callable, Sequence
from math import cosh, exp, expm1, log, log1p, sqrt
from statistics import NormalDist
from typing import NamedTuple

from domain.analysis import bet_sizes

LIKELY = 0.8
LOG_SPREAD = 0.5
"""The standard deviation that is assumed for the logarithm of latency, tokens or cost."""

_MARGIN = NormalDist().inv_cdf(LIKELY)

Bets = list[tuple[float, list[tuple[float, float]]]]
"""For each group of keys: its size, and the probability and log payoff of each outcome that a key can have."""


class ExpectedSample(NamedTuple):
    keys: float
    """The number of keys in both arms together."""
    share: float
    """The candidate's share of the keys, from 0 to 1."""


def rate_against_stable(
    samples: Sequence[ExpectedSample], stable: float, threshold: float, stakes: Sequence[float]
) -> float | None:
    """Returns the lowest rate of bad outcomes that is likely to breach. None if even a rate of 1 is not."""

    def bets(rate: float, stake: float) -> Bets:
        groups = []
        for keys, share in samples:
            mean, payoffs = share * rate + (1 - share) * stable, []
            for score, candidate_chance, stable_chance in ((1 - mean, rate, stable), (-mean, 1 - rate, 1 - stable)):
                price = log1p(share * expm1(stake * score))
                payoffs += [(share * candidate_chance, stake * score - price), ((1 - share) * stable_chance, -price)]
            groups.append((keys, payoffs))
        return groups

    return _smallest_detectable(bets, stakes, threshold, stable, 1)


def ratio_against_stable(samples: Sequence[ExpectedSample], threshold: float) -> float | None:
    """Returns the lowest ratio to stable that is likely to breach. For unbounded metrics, which are ranked."""
    information = sum(keys * share * (1 - share) for keys, share in samples)
    if not information:
        return None
    # A rank's variance is 1/12, and about two of the bet sizes contribute most of the e-value.
    shift = (sqrt(2 * log(threshold * len(bet_sizes.AGAINST_STABLE) / 2)) + _MARGIN) / sqrt(12 * information)
    return exp(sqrt(2) * LOG_SPREAD * NormalDist().inv_cdf(0.5 + shift)) if shift < 0.49 else None


def rate_against_limit(keys: float, limit: float, threshold: float) -> float | None:
    if limit <= 0:
        return 1 - (1 - LIKELY) ** (1 / keys) if keys >= 1 else None

    def bets(rate: float, stake: float) -> Bets:
        return [(keys, [(rate, log1p(stake * (1 / limit - 1))), (1 - rate, log1p(-stake))])]

    return _smallest_detectable(bets, bet_sizes.AGAINST_A_LIMIT, threshold, limit, 1)


def ratio_against_limit(keys: float, threshold: float) -> float | None:
    def bets(ratio: float, stake: float) -> Bets:
        values = (ratio * exp(side * LOG_SPREAD) / cosh(LOG_SPREAD) for side in (-1, 1))
        return [(keys, [(0.5, log1p(stake * (value - 1))) for value in values])]

    return _smallest_detectable(bets, bet_sizes.AGAINST_A_LIMIT, threshold, 1, 100)


def _smallest_detectable(
    bets: Callable[[float, float], Bets], sizes: Sequence[float], threshold: float, low: float, high: float
) -> float | None:
    def caught(harm: float) -> bool:
        return sum(exp(min(_likely_log(bets(harm, stake)), 100)) for stake in sizes) / len(sizes) >= threshold

    if low >= high or not caught(high):
        return None
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (low, middle) if caught(middle) else (middle, high)
    return high


def _likely_log(bets: Bets) -> float:
    mean = variance = 0.0
    for keys, payoffs in bets:
        average = sum(chance * payoff for chance, payoff in payoffs)
        mean += keys * average
        variance += keys * sum(chance * (payoff - average) ** 2 for chance, payoff in payoffs)
    return mean - _MARGIN * sqrt(max(variance, 0))
