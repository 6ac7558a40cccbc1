"""Computes the verdict of a single guard."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import sqrt

import numpy as np

from domain.analysis import estimates
from domain.analysis.e_values import past_limit
from domain.analysis.harm_evidence import evidence_of_harm
from domain.analysis.observations import Flags, Outcomes
from domain.common.value import plural
from domain.rollout.canary_verdicts import GuardVerdict, Verdict
from domain.traffic.metrics import Guard, Metric


@dataclass(frozen=True)
class GuardContext:
    """A guard, with the rollout's current step and the settings needed to test it."""

    guard: Guard
    metric: Metric
    weights: Sequence[float]
    """The candidate's share, in each step, of the keys that the metric counts."""
    step: int
    min_keys: int
    threshold: float
    is_graded: bool = False

    @property
    def has_control(self) -> bool:
        return self.weights[self.step] < 100


def analyze_guard(context: GuardContext, outcomes: Outcomes) -> GuardVerdict:
    limit = context.guard.limit
    found = _against_stable(context, outcomes) if limit is None else _against_limit(context, outcomes, limit)
    if found.verdict != "clear" or (limit is None and not context.has_control):
        return found
    if found.evidence >= sqrt(found.threshold):
        return found.but(verdict="waiting", summary=f"leaning worse: {found.summary}")
    if shortage := _keys_lacking(context, outcomes.on_candidate[outcomes.step == context.step]):
        return found.but(verdict="waiting", summary=shortage)
    return found


def _keys_lacking(context: GuardContext, on_candidate: Flags) -> str | None:
    candidate = int(on_candidate.sum())
    stable = len(on_candidate) - candidate
    if not context.guard.needs_data or min(candidate, stable if context.has_control else candidate) >= context.min_keys:
        return None
    needs = f"{context.guard.metric} needs {plural(context.min_keys, 'graded key' if context.is_graded else 'key')}"
    if context.has_control:
        return f"{needs} in each arm, and has {candidate:,} on the candidate and {stable:,} on stable"
    return f"{needs}, and has {candidate:,}"


def _against_stable(context: GuardContext, outcomes: Outcomes) -> GuardVerdict:
    guard, metric = context.guard, context.metric
    both_arms = outcomes.where(np.array(context.weights)[outcomes.step] < 100)
    evidence = evidence_of_harm(guard, metric, both_arms, context.weights, context.is_graded)
    candidate, stable, *_ = estimate = estimates.against_stable(both_arms, metric)
    means = f"{metric.show(candidate.mean)} against stable's {metric.show(stable.mean)}"
    found = (
        f"{means} ({candidate.keys:,} and {stable.keys:,} keys)" if len(both_arms.step) else "has nothing to compare"
    )
    return GuardVerdict(
        guard=guard,
        verdict="breach" if evidence >= context.threshold else "clear",
        **estimate._asdict(),
        is_rate=metric.is_rate,
        evidence=evidence,
        threshold=context.threshold,
        summary=f"{guard.metric} {found}",
    )


def _against_limit(context: GuardContext, outcomes: Outcomes, limit: float) -> GuardVerdict:
    """Tests the candidate against a fixed limit, in each step separately.

    A key's steps are not independent, so they cannot be pooled. Scores that arrive late can breach an earlier step.
    """
    steps = [_in_one_step(context, outcomes.where(outcomes.step == step), limit) for step in range(context.step + 1)]
    return next((found for found in reversed(steps) if found.verdict == "breach"), steps[-1])


def _in_one_step(context: GuardContext, outcomes: Outcomes, limit: float) -> GuardVerdict:
    metric = context.metric
    evidence = past_limit(metric.badness(outcomes.mean[outcomes.on_candidate]), metric.badness(limit))
    candidate, stable, *_ = estimate = estimates.against_limit(outcomes, metric, limit)
    verdict: Verdict = "breach" if evidence >= context.threshold else "clear"
    if verdict == "breach" and stable.mean is not None and metric.badness(stable.mean) > metric.badness(limit):
        verdict = "inconclusive"
    control = f"stable has {metric.show(stable.mean)} ({plural(stable.keys, 'key')})"
    return GuardVerdict(
        guard=context.guard,
        verdict=verdict,
        **estimate._asdict(),
        is_rate=metric.is_rate,
        evidence=evidence,
        threshold=context.threshold,
        summary=("both arms are past the limit: " if verdict == "inconclusive" else "")
        + f"{context.guard.metric} {metric.show(candidate.mean)} ({plural(candidate.keys, 'key')}) "
        f"against the limit of {metric.show(limit)}; {control if stable.keys else 'there was no control'}",
    )
