"""Estimates the size of a difference, for display. E-values decide a breach, and these estimates do not."""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from domain.analysis.observations import Floats, Outcomes
from domain.rollout.canary_verdicts import Arm
from domain.traffic.metrics import Metric

_Z = 1.96


class Estimate(NamedTuple):
    candidate: Arm
    stable: Arm
    difference: float | None = None
    interval: tuple[float, float] | None = None


def against_stable(outcomes: Outcomes, metric: Metric) -> Estimate:
    """Estimates the difference between the candidate and stable.

    Each step has the same share in both arms. Otherwise drift would show as a difference, since the candidate's weight
    rises over time.
    """
    on_candidate, cell = outcomes.on_candidate, 2 * outcomes.step + outcomes.on_candidate
    cells = 2 * int(outcomes.step.max(initial=0)) + 2
    sizes = np.bincount(cell, minlength=cells).reshape(-1, 2)
    information = sizes.prod(axis=1) / np.maximum(sizes.sum(axis=1), 1)
    candidate, stable = _arms(outcomes)
    if not information.any():
        return Estimate(candidate, stable)
    share = information / information.sum()
    means = np.bincount(cell, outcomes.mean, cells).reshape(-1, 2) / np.maximum(sizes, 1)
    stable_mean, candidate_mean = (float(mean) for mean in share @ means)
    influence = (
        np.where(on_candidate, 1, -1) * share[outcomes.step] * (outcomes.mean - means.flat[cell]) / sizes.flat[cell]
    )
    difference = candidate_mean - stable_mean
    # Summed by key, since one key's steps are not independent.
    interval = _interval(difference, np.bincount(outcomes.key, influence).astype(float), metric, candidate, stable)
    return Estimate(candidate.but(mean=candidate_mean), stable.but(mean=stable_mean), difference, interval)


def against_limit(one_step: Outcomes, metric: Metric, limit: float) -> Estimate:
    candidate, stable = _arms(one_step)
    if candidate.mean is None:
        return Estimate(candidate, stable)
    influence = (one_step.mean[one_step.on_candidate] - candidate.mean) / candidate.keys
    difference = candidate.mean - limit
    return Estimate(candidate, stable, difference, _interval(difference, influence, metric, candidate))


def _arms(outcomes: Outcomes) -> list[Arm]:
    return [
        Arm(keys=outcomes.count_keys(rows), mean=float(outcomes.mean[rows].mean()) if rows.any() else None)
        for rows in (outcomes.on_candidate, ~outcomes.on_candidate)
    ]


def _interval(difference: float, influence: Floats, metric: Metric, *arms: Arm) -> tuple[float, float] | None:
    """Returns the 95% interval of a difference. `influence` is how far each key moves the difference."""
    if any(arm.keys < 2 for arm in arms):
        return None
    # Add an imaginary key at the far end of the range. Otherwise no errors among ten keys would look certain.
    span = 0 if metric.max is None else metric.max - metric.min
    margin = _Z * sqrt(float(np.square(influence).sum()) + sum((span / (arm.keys + 1)) ** 2 for arm in arms))
    widest = span or inf
    return max(difference - margin, -widest), min(difference + margin, widest)
