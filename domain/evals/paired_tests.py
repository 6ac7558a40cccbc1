"""Tests for two versions that answered the same cases. scipy is imported late: it is slow, and not always installed."""

from collections.abc import Sequence
from math import sqrt
from statistics import NormalDist, fmean, stdev
from typing import NamedTuple

ALPHA = 0.05


class Interval(NamedTuple):
    """95%."""

    low: float
    high: float


def mcnemar(gained: int, lost: int) -> float:
    """The exact two-sided p. If the versions are alike, each case on which they differ is a toss of a coin."""
    from scipy.special import bdtr

    return min(1.0, 2 * float(bdtr(min(gained, lost), gained + lost, 0.5))) if gained + lost else 1.0


def rate_interval(gained: int, lost: int, pairs: int) -> Interval:
    """For the difference of two paired rates, by Bonett and Price. Unlike Wald's, it has a width when all are tied."""
    up, down = (gained + 1) / (pairs + 2), (lost + 1) / (pairs + 2)
    margin = NormalDist().inv_cdf(1 - ALPHA / 2) * sqrt((up + down - (up - down) ** 2) / (pairs + 2))
    return Interval(max(up - down - margin, -1), min(up - down + margin, 1))


def paired_t(differences: Sequence[float]) -> tuple[float, Interval | None]:
    """The two-sided p, and the interval of the mean. One pair says nothing of the spread, so it has none."""
    from scipy.special import stdtr, stdtrit

    if (freedom := len(differences) - 1) < 1:
        return 1.0, None
    mean, error = fmean(differences), stdev(differences) / sqrt(len(differences))
    if error == 0:
        return float(mean == 0), Interval(mean, mean)
    margin = float(stdtrit(freedom, 1 - ALPHA / 2)) * error
    return 2 * float(stdtr(freedom, -abs(mean) / error)), Interval(mean - margin, mean + margin)


def wilcoxon(differences: Sequence[float]) -> float:
    """The two-sided p of the signed-rank test. Tied pairs are left out, as Wilcoxon did."""
    if len(changed := [difference for difference in differences if difference]) < 2:
        return 1.0
    from scipy import stats

    return float(stats.wilcoxon(changed).pvalue)
