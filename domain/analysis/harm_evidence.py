"""Tests whether a candidate is worse than stable by more than a guard tolerates."""

from collections.abc import Sequence

import numpy as np

from domain.analysis import bet_sizes, e_values
from domain.analysis.observations import Floats, Outcomes
from domain.traffic.metrics import Guard, Metric


def evidence_of_harm(
    guard: Guard, metric: Metric, outcomes: Outcomes, weights: Sequence[float], is_graded: bool = False
) -> float:
    """Returns the e-value for a regression. `outcomes` must come from steps that have both arms."""
    values = outcomes.mean
    if guard.tolerance:
        values = np.where(outcomes.on_candidate, guard.forgiven(metric, values), values)
    if metric.max is None:
        return e_values.against_stable(outcomes, _ranks(outcomes, values), weights)
    badness = np.clip(metric.badness(values) / (metric.max - metric.min), -2, 2)
    stakes = bet_sizes.OF_GRADES if is_graded else bet_sizes.AGAINST_STABLE
    found = e_values.against_stable(outcomes, badness, weights, stakes)
    return min(found, _evidence_past_tolerance(guard, metric, outcomes)) if guard.tolerance else found


def _ranks(outcomes: Outcomes, values: Floats) -> Floats:
    """Returns ranks in [0, 1] within each step, so that outliers cannot decide. Equal values share a rank."""
    ranks = np.empty_like(values)
    for step in np.flatnonzero(np.bincount(outcomes.step)):
        rows = outcomes.step == step
        _, place, ties = np.unique(values[rows], return_inverse=True, return_counts=True)
        ranks[rows] = ((ties.cumsum() - ties / 2) / len(place))[place]
    return ranks


def _evidence_past_tolerance(guard: Guard, metric: Metric, outcomes: Outcomes) -> float:
    """Returns the e-value for the candidate's mean being worse than the guard tolerates.

    Shifting a rate by the tolerance leaves its variance unchanged, and a tolerated 5% varies far more than stable's 1%.
    The test against stable would read that variance as harm. This test uses only the candidate's mean, so it is valid
    for any variance.
    """
    stable = outcomes.where(~outcomes.on_candidate)
    sizes = np.bincount(stable.step, minlength=int(outcomes.step.max(initial=0)) + 1)
    means = np.bincount(stable.step, stable.mean, len(sizes)) / np.maximum(sizes, 1)
    candidate = outcomes.where(outcomes.on_candidate & (sizes[outcomes.step] > 0))
    tolerated = np.maximum(metric.badness(guard.tolerated(metric, means)), 1e-9)
    ratios, steps_seen = metric.badness(candidate.mean) / tolerated[candidate.step], np.bincount(candidate.key)
    return e_values.past_limit(np.bincount(candidate.key, ratios)[steps_seen > 0] / steps_seen[steps_seen > 0], 1)
