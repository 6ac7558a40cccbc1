"""Tests the paired tests on worked examples from the literature, and on degenerate inputs."""

import random

import pytest
from scipy import stats

from domain.evals.paired_statistics import mcnemar, paired_t, rate_interval, wilcoxon


def test_mcnemar_and_its_interval_on_cavos_patients():
    """Cavo et al. (2012), as worked in the R package contingencytables: 6 and 16 discordant pairs among 161."""
    assert mcnemar(6, 16) == mcnemar(16, 6) == pytest.approx(0.052479, abs=1e-6)
    assert rate_interval(6, 16, 161) == pytest.approx((-0.1195, -0.0032), abs=1e-4)


def test_the_paired_t_test_on_students_sleep_data():
    """As R's t.test prints it for its data set `sleep`."""
    p, interval = paired_t([-1.2, -2.4, -1.3, -1.3, 0.0, -1.0, -1.8, -0.8, -4.6, -1.4])
    assert p == pytest.approx(0.002833, abs=1e-6)
    assert interval == pytest.approx((-2.4598858, -0.7001142))


def test_wilcoxon_on_the_heights_of_corn():
    """The example in SciPy's manual. Tied pairs change nothing."""
    heights = [6, 8, 14, 16, 23, 24, 28, 29, 41, -48, 49, 56, 60, -67, 75]
    assert wilcoxon(heights) == wilcoxon([*heights, 0, 0]) == pytest.approx(0.041259765625)


def test_when_all_are_tied_nothing_is_significant_and_the_rate_is_still_uncertain():
    assert (mcnemar(0, 0), paired_t([0.0] * 20), wilcoxon([0.0] * 20)) == (1, (1, (0, 0)), 1)
    assert rate_interval(0, 0, 20) == pytest.approx((-0.126, 0.126), abs=1e-3)


def test_one_case_proves_nothing():
    assert (mcnemar(1, 0), paired_t([5.0]), wilcoxon([5.0])) == (1, (1, None), 1)
    assert rate_interval(1, 0, 1).low < 0


def test_six_cases_that_all_go_one_way_are_the_fewest_that_are_significant():
    assert mcnemar(0, 5) > 0.05 > mcnemar(0, 6)


def test_mcnemar_is_the_binomial_test_at_any_size():
    assert mcnemar(49_700, 50_300) == pytest.approx(stats.binomtest(49_700, 100_000).pvalue)


@pytest.mark.parametrize(("pairs", "up", "down"), [(20, 0.05, 0.05), (40, 0.02, 0.2), (200, 0.1, 0.15)])
def test_the_rates_interval_covers_the_truth(pairs, up, down):
    draw, covered = random.Random(1), 0
    for _ in range(2000):
        changes = draw.choices((1, -1, 0), (up, down, 1 - up - down), k=pairs)
        low, high = rate_interval(changes.count(1), changes.count(-1), pairs)
        covered += low <= up - down <= high
    assert covered / 2000 >= 0.94
