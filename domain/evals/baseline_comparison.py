"""Compares a version's results with its baseline's results on the same cases."""

from collections import Counter
from collections.abc import Sequence
from statistics import fmean
from typing import Literal

from domain.common.value import Value, plural
from domain.evals.case_results import CaseAttempt, CaseResult
from domain.evals.paired_statistics import ALPHA, mcnemar, paired_t, rate_interval, wilcoxon

Side = Literal["candidate", "baseline"]
Pair = tuple[CaseAttempt, CaseAttempt]
"""The baseline's attempt, then the candidate's."""

MEANINGFUL_DIFFERENCE = 0.05
"""A suite is reported as too small while it cannot rule out a difference in pass rate larger than this."""


class Difference(Value):
    """Means over the cases that both versions answered. The difference is the candidate's minus the baseline's."""

    baseline: float
    candidate: float
    difference: float
    interval: tuple[float, float] | None
    """The 95% confidence interval of the difference."""
    p: dict[Literal["mcnemar", "t", "wilcoxon"], float]
    winner: Side | None
    """Null unless the difference is significant."""


class BaselineComparison(Value):
    against: str
    compared: int
    regressed: int
    improved: int
    not_comparable: int
    """The number of cases that the baseline cannot render."""
    errored: int
    """The number of cases on which either version errored."""
    pass_rate: Difference | None = None
    score: Difference | None = None
    """Null where it would only repeat the pass rate."""
    latency_ms: Difference | None = None
    cost: Difference | None = None
    """The cost per call. Null if a price is unknown."""
    winner: Side | None = None
    """The version with the significantly higher pass rate, if any."""
    too_small: bool = True
    summary: str = ""


def compare(results: Sequence[CaseResult], against: str) -> BaselineComparison:
    changes = Counter(result.change for result in results)
    pairs = [(r.baseline, r) for r in results if r.baseline and r.change in ("regressed", "improved", "same")]
    comparison = BaselineComparison(
        against=against,
        compared=len(pairs),
        regressed=changes["regressed"],
        improved=changes["improved"],
        not_comparable=changes["not_comparable"],
        errored=changes[None],
    )
    if not pairs:
        return comparison.but(summary=f"no case could be compared with {against}")
    rate = _pass_rate(pairs, comparison.improved, comparison.regressed)
    too_small = rate.winner is None and max(map(abs, rate.interval or (1,))) > MEANINGFUL_DIFFERENCE
    comparison = comparison.but(pass_rate=rate, winner=rate.winner, too_small=too_small, **_measures(pairs))
    return comparison.but(summary=_summary(comparison))


def _pass_rate(pairs: Sequence[Pair], gained: int, lost: int) -> Difference:
    p = mcnemar(gained, lost)
    return Difference(
        baseline=fmean(before.outcome == "passed" for before, _ in pairs),
        candidate=fmean(after.outcome == "passed" for _, after in pairs),
        difference=(gained - lost) / len(pairs),
        interval=rate_interval(gained, lost, len(pairs)),
        p={"mcnemar": p},
        winner=_side(gained > lost) if p < ALPHA else None,
    )


def _measures(pairs: Sequence[Pair]) -> dict[str, Difference]:
    attempts = [attempt for pair in pairs for attempt in pair]
    graded = any(attempt.score != (attempt.outcome == "passed") for attempt in attempts)
    wanted = ("score", "latency_ms", "cost") if graded else ("latency_ms", "cost")
    names = [name for name in wanted if all(getattr(attempt, name) is not None for attempt in attempts)]
    # Bonferroni's correction: each measure is another chance of a false winner.
    return {name: _measure(pairs, name, ALPHA / len(names)) for name in names}


def _measure(pairs: Sequence[Pair], name: str, alpha: float) -> Difference:
    """Compares a measure by the paired t-test and the Wilcoxon test.

    A winner needs both tests: one slow reply can sway the t-test, and ranks ignore how large a change is.
    """
    before, after = ([getattr(pair[side], name) for pair in pairs] for side in (0, 1))
    # Rounded, so that floating-point error neither breaks a tie nor creates a difference.
    differences = [round(new - old, 12) for old, new in zip(before, after, strict=True)]
    (by_t, interval), by_rank, mean = paired_t(differences), wilcoxon(differences), fmean(differences)
    return Difference(
        baseline=fmean(before),
        candidate=fmean(after),
        difference=mean,
        interval=interval,
        p={"t": by_t, "wilcoxon": by_rank},
        winner=_side((mean > 0) == (name == "score")) if max(by_t, by_rank) < alpha else None,
    )


def _side(candidate_is_better: bool) -> Side:
    return "candidate" if candidate_is_better else "baseline"


def _summary(comparison: BaselineComparison) -> str:
    against, cases = comparison.against, plural(comparison.compared, "case")
    counts = f"{comparison.regressed:,} regressed and {comparison.improved:,} improved, of {cases}"
    if comparison.winner:
        return f"{'better' if comparison.winner == 'candidate' else 'worse'} than {against}: {counts}"
    if comparison.too_small:
        return f"the suite is too small to tell it from {against}: {counts}"
    return f"no significant difference from {against}: {counts}"
