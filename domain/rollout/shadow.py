"""A shadow run: stable and the candidate answer the same captured inputs, and are compared pair by pair."""

from collections.abc import Sequence
from math import comb
from statistics import fmean
from typing import Literal

from domain.common.value import Value, plural
from domain.rollout.policy import ShadowPolicy
from domain.traffic.metrics import BUILT_IN_METRICS, Guard

Preference = Literal["candidate", "stable", "tie"]


class Replay(Value):
    """One input's measures, by metric. A version that gave no answer has just `error`."""

    call: str
    candidate: dict[str, float]
    stable: dict[str, float]
    preferred: Preference | None = None
    """The judge's choice. None where it was not asked, or gave no verdict."""
    spent: float = 0
    unpriced: bool = False
    """Whether some model's price is unknown, so that `spent` is too low."""


class ShadowComparison(Value):
    metric: str
    """A built-in metric, or `judge`."""
    candidate: float | None
    stable: float | None
    """Means over the inputs that both have. For the judge, the share of inputs that each won."""
    worse: int
    better: int
    """How many inputs the candidate did worse and better on."""
    p_value: float
    breach: bool
    report_only: bool
    summary: str


class ShadowVerdict(Value):
    verdict: Literal["pass", "fail", "error"]
    inputs: int
    spent: float
    """In US dollars."""
    comparisons: tuple[ShadowComparison, ...]
    summary: str


def affordable(done: Sequence[Replay], cap: float, most: int) -> int:
    """How many more inputs fit under the cap, if each costs as much as the dearest so far. The first goes alone."""
    dearest = max((replay.spent for replay in done), default=0)
    if not dearest:
        return most if any(replay.unpriced for replay in done) else 1
    return max(min(int((cap - sum(replay.spent for replay in done)) / dearest), most), 0)


def conclude(replays: Sequence[Replay], policy: ShadowPolicy, capped: bool = False) -> ShadowVerdict:
    """`capped` says that the spending cap stopped the run."""
    alpha = policy.alpha / max(sum(not guard.report_only for guard in policy.guards) + bool(policy.judge), 1)
    comparisons = [_compare(guard, replays, alpha) for guard in policy.guards]
    comparisons += [_judged(replays, alpha)] if policy.judge else []
    spent, verdict = sum(replay.spent for replay in replays), "pass"
    summary = f"no harm found on {plural(len(replays), 'input')}"
    if harms := [found.summary for found in comparisons if found.breach and not found.report_only]:
        verdict, summary = "fail", "; ".join(harms)
    elif lack := _evidence_lacking(replays, policy):
        verdict, summary = "error", lack
    if capped:
        summary += f"; it stopped at its spending cap of ${policy.max_spend:g}"
    if any(replay.unpriced for replay in replays):
        summary += "; a model's price is unknown, so the spending cap did not count it"
    return ShadowVerdict.model_validate(
        {"verdict": verdict, "inputs": len(replays), "spent": spent, "comparisons": comparisons, "summary": summary}
    )


def _evidence_lacking(replays: Sequence[Replay], policy: ShadowPolicy) -> str | None:
    """When the provider is down, both versions fail alike. That is no pass."""
    answered = [replay for replay in replays if not replay.candidate["error"] and not replay.stable["error"]]
    if len(answered) < policy.min_inputs:
        return f"both versions answered {plural(len(answered), 'input')}, and it needs {policy.min_inputs:,}"
    if policy.judge and (judged := sum(replay.preferred is not None for replay in answered)) < policy.min_inputs:
        return f"the judge gave a verdict on {plural(judged, 'input')}, and it needs {policy.min_inputs:,}"
    return None


def _compare(guard: Guard, replays: Sequence[Replay], alpha: float) -> ShadowComparison:
    name, metric = guard.metric, BUILT_IN_METRICS[guard.metric]
    pairs = [(r.candidate[name], r.stable[name]) for r in replays if name in r.candidate and name in r.stable]
    worse = sum(ours > guard.tolerated(metric, theirs) for ours, theirs in pairs)
    better = sum(ours < guard.tolerated(metric, theirs) for ours, theirs in pairs)
    candidate, stable = (fmean(arm) for arm in zip(*pairs, strict=True)) if pairs else (None, None)
    p_value = sign_test(worse, better)
    return ShadowComparison(
        metric=name,
        candidate=candidate,
        stable=stable,
        worse=worse,
        better=better,
        p_value=p_value,
        breach=p_value <= alpha,
        report_only=guard.report_only,
        summary=f"{name} {metric.show(candidate)} against stable's {metric.show(stable)} "
        f"(worse on {worse:,} and better on {better:,} of {plural(len(pairs), 'input')})",
    )


def _judged(replays: Sequence[Replay], alpha: float) -> ShadowComparison:
    choices = [replay.preferred for replay in replays if replay.preferred is not None]
    worse, better = choices.count("stable"), choices.count("candidate")
    p_value = sign_test(worse, better)
    return ShadowComparison(
        metric="judge",
        candidate=better / len(choices) if choices else None,
        stable=worse / len(choices) if choices else None,
        worse=worse,
        better=better,
        p_value=p_value,
        breach=p_value <= alpha,
        report_only=False,
        summary=f"the judge preferred stable on {worse:,} and the candidate on {better:,} "
        f"of {plural(len(choices), 'input')}",
    )


def sign_test(worse: int, better: int) -> float:
    """The chance of at least this many worse pairs, if each pair that differs could go either way."""
    differing = worse + better
    return sum(comb(differing, count) for count in range(worse, differing + 1)) / (1 << differing)
