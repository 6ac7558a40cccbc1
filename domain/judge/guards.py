"""One guard's verdict."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import sqrt

import numpy as np

from domain.judge import evidence
from domain.judge.outcomes import Floats, Outcomes
from domain.policy import Guard, Metric
from domain.verdicts import Arm, GuardVerdict, Verdict


@dataclass(frozen=True)
class Trial:
    """A guard, and where the rollout stands."""

    guard: Guard
    metric: Metric
    weights: Sequence[float]
    step: int
    min_keys: int
    threshold: float

    @property
    def has_control(self) -> bool:
        return self.weights[self.step] < 100

    def show(self, value: float | None) -> str:
        if value is None:
            return "unknown"
        return f"{value * 100:.3g}%" if (self.metric.min, self.metric.max) == (0, 1) else f"{value:,.6g}"


def judge_guard(trial: Trial, outcomes: Outcomes) -> GuardVerdict:
    now = outcomes.where(outcomes.step == trial.step)
    found = _against_stable(trial, outcomes) if trial.guard.limit is None else _against_limit(trial, now)
    if found.verdict != "clear" or (trial.guard.limit is None and not trial.has_control):
        return found
    if found.evidence >= sqrt(found.threshold):
        return found.but(verdict="waiting", summary=f"leaning worse: {found.summary}")
    candidate, stable = int(now.on_candidate.sum()), int((~now.on_candidate).sum())
    if trial.guard.needs_data and min(candidate, stable if trial.has_control else candidate) < trial.min_keys:
        have = f"{candidate:,} on the candidate" + (f" and {stable:,} on stable" if trial.has_control else "")
        return found.but(
            verdict="waiting", summary=f"{trial.guard.metric} needs {trial.min_keys:,} keys, and has {have}"
        )
    return found


def _against_stable(trial: Trial, outcomes: Outcomes) -> GuardVerdict:
    both_arms = outcomes.where(np.array(trial.weights)[outcomes.step] < 100)
    strength = evidence.against_stable(both_arms, _badness(trial, both_arms), trial.weights)
    candidate, stable, error = _compare(both_arms)
    difference = None if candidate.mean is None or stable.mean is None else candidate.mean - stable.mean
    return GuardVerdict(
        guard=trial.guard,
        verdict="breach" if strength >= trial.threshold else "clear",
        candidate=candidate,
        stable=stable,
        difference=difference,
        interval=_interval(difference, error),
        evidence=strength,
        threshold=trial.threshold,
        summary=f"{trial.guard.metric} {trial.show(candidate.mean)} against stable's {trial.show(stable.mean)} "
        f"({candidate.keys:,} and {stable.keys:,} keys)",
    )


def _against_limit(trial: Trial, now: Outcomes) -> GuardVerdict:
    """Each step is tested by itself, since a key's steps are not independent, and so the steps share alpha."""
    limit, metric, threshold = trial.guard.limit or 0, trial.metric, trial.threshold * len(trial.weights)
    best, sign = (metric.max or 0, -1) if metric.better == "higher" else (metric.min, 1)
    ours, theirs = now.mean[now.on_candidate], now.mean[~now.on_candidate]
    strength = evidence.past_limit(sign * (ours - best), sign * (limit - best))
    candidate, stable = (Arm(keys=len(arm), mean=float(arm.mean()) if len(arm) else None) for arm in (ours, theirs))
    verdict: Verdict = "breach" if strength >= threshold else "clear"
    if stable.mean is not None and verdict == "breach" and sign * (stable.mean - limit) > 0:
        verdict = "inconclusive"
    control = f"stable has {trial.show(stable.mean)} ({stable.keys:,} keys)" if stable.keys else "there was no control"
    difference = None if candidate.mean is None else candidate.mean - limit
    return GuardVerdict(
        guard=trial.guard,
        verdict=verdict,
        candidate=candidate,
        stable=stable,
        difference=difference,
        interval=_interval(difference, sqrt(ours.var(ddof=1) / len(ours)) if len(ours) > 1 else None),
        evidence=strength,
        threshold=threshold,
        summary=("both arms are past the limit: " if verdict == "inconclusive" else "")
        + f"{trial.guard.metric} {trial.show(candidate.mean)} ({candidate.keys:,} keys) "
        f"against the limit of {trial.show(limit)}; {control}",
    )


def _badness(trial: Trial, outcomes: Outcomes) -> Floats:
    """In [0, 1], with worse as higher. A tolerance moves the candidate's values towards good beforehand."""
    metric, tolerance, values = trial.metric, trial.guard.tolerance, outcomes.mean
    sign = -1 if metric.better == "higher" else 1
    if isinstance(tolerance, str):
        forgiven = values / max(1 + sign * float(tolerance.rstrip("% ")) / 100, 1e-9)
    else:
        forgiven = values - sign * tolerance
    values = np.where(outcomes.on_candidate, forgiven, values)
    if metric.max is not None:
        return np.clip(sign * (values - metric.min) / (metric.max - metric.min), -2, 2)
    ranks = np.empty_like(values)
    for step in np.unique(outcomes.step):
        rows = outcomes.step == step
        ordered = np.sort(values[rows])
        ranks[rows] = (ordered.searchsorted(values[rows]) + ordered.searchsorted(values[rows], "right")) / (
            2 * rows.sum()
        )
    return ranks


def _compare(outcomes: Outcomes) -> tuple[Arm, Arm, float | None]:
    """Both arms' means and the standard error of their difference. Steps are weighted alike in both arms."""
    keys = [len(np.unique(outcomes.key[arm])) for arm in (outcomes.on_candidate, ~outcomes.on_candidate)]
    strata = []
    for step in np.unique(outcomes.step):
        rows = outcomes.where(outcomes.step == step)
        ours, theirs = rows.mean[rows.on_candidate], rows.mean[~rows.on_candidate]
        if len(ours) and len(theirs):
            variance = ours.var() / len(ours) + theirs.var() / len(theirs)
            strata.append((len(ours) * len(theirs) / len(rows.mean), ours.mean(), theirs.mean(), variance))
    if not strata:
        return Arm(keys=keys[0]), Arm(keys=keys[1]), None
    size, ours, theirs, variances = np.array(strata).T
    share = size / size.sum()
    return Arm(keys=keys[0], mean=share @ ours), Arm(keys=keys[1], mean=share @ theirs), sqrt(share**2 @ variances)


def _interval(difference: float | None, error: float | None) -> tuple[float, float] | None:
    return None if difference is None or error is None else (difference - 1.96 * error, difference + 1.96 * error)
