"""Paired statistical tests for two versions that answered the same cases.

scipy is imported late, since it is slow to load and not always installed.
"""

from collections.abc import Sequence
from math import sqrt
from statistics import NormalDist, fmean, stdev
from typing import NamedTuple

ALPHA = 0.05


class Interval(NamedTuple):
    """A 95% confidence interval."""

    low: float
    high: float


def mcnemar(gained: int, lost: int) -> float:
    """Returns the exact two-sided p-value.

    If the versions are alike, a case that differs is as likely to go either way.
    """
    from scipy.special import bdtr

    return min(1.0, 2 * float(bdtr(min(gained, lost), gained + lost, 0.5))) if gained + lost else 1.0


def rate_interval(gained: int, lost: int, pairs: int) -> Interval:
    """Returns the Bonett-Price interval for the difference of two paired rates.

    Unlike Wald's interval, it has a width when all pairs are tied.
    """
    up, down = (gained + 1) / (pairs + 2), (lost + 1) / (pairs + 2)
    margin = NormalDist().inv_cdf(1 - ALPHA / 2) * sqrt((up + down - (up - down) ** 2) / (pairs + 2))
    return Interval(max(up - down - margin, -1), min(up - down + margin, 1))


def paired_t(differences: Sequence[float]) -> tuple[float, Interval | None]:
    """Returns the two-sided p-value and the interval of the mean. A single pair has no variance, and so no interval."""
    from scipy.special import stdtr, stdtrit

    if (freedom := len(differences) - 1) < 1:
        return 1.0, None
    mean, error = fmean(differences), stdev(differences) / sqrt(len(differences))
    if error == 0:
        return float(mean == 0), Interval(mean, mean)
    margin = float(stdtrit(freedom, 1 - ALPHA / 2)) * error
    return 2 * float(stdtr(freedom, -abs(mean) / error)), Interval(mean - margin, mean + margin)


def wilcoxon(differences: Sequence[float]) -> float:
    """Returns the two-sided p-value of the signed-rank test. Tied pairs are left out, as in Wilcoxon's method."""
    if len(changed := [difference for difference in differences if difference]) < 2:
        return 1.0
    from scipy import stats

    return float(stats.wilcoxon(changed).pvalue)
