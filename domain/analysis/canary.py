"""One look at a canary: every guard's verdict, and what they add up to."""

from collections.abc import Mapping

from domain.analysis.e_values import arms_do_not_fit
from domain.analysis.guards import GuardContext, analyze_guard
from domain.analysis.observations import Outcomes
from domain.rollout.canary_verdicts import CanaryAnalysis, GuardVerdict, Verdict
from domain.rollout.policy import Policy

MISMATCH_ALPHA = 0.001


def metrics_needed(policy: Policy) -> set[str]:
    """Every call has an outcome for `error`, so it also counts the keys."""
    return {"error", *(guard.metric for guard in policy.canary.guards)}


def analyze_canary(policy: Policy, step: int, outcomes: Mapping[str, Outcomes]) -> CanaryAnalysis:
    """Whether the step's time is up is not the judge's business: `decide` holds a clear step until then."""
    canary, calls = policy.canary, outcomes["error"]
    weights, guards = weights_of(policy), canary.guards
    if step == len(canary.steps):
        guards = tuple(guard for guard in guards if guard.limit is not None)
    trials = (
        GuardContext(g, policy.metric(g.metric), weights, step, canary.min_keys, canary.threshold(g)) for g in guards
    )
    found = tuple(analyze_guard(trial, outcomes[trial.guard.metric]) for trial in trials)
    verdict, summary = _worst([f for f in found if not f.guard.report_only], arms_mismatch(calls, step, weights[step]))
    return CanaryAnalysis(
        step=step, verdict=verdict, summary=summary, guards=found, keys_reached=calls.count_keys(calls.on_candidate)
    )


def weights_of(policy: Policy) -> tuple[float, ...]:
    """To the judge, the watch is one more step."""
    return (*policy.canary.steps, 100)


def _worst(guards: list[GuardVerdict], mismatch: str | None) -> tuple[Verdict, str]:
    verdicts: tuple[Verdict, ...] = ("breach", "inconclusive", "waiting")
    for verdict in verdicts:
        reasons = [found.summary for found in guards if found.verdict == verdict]
        if mismatch and verdict == "inconclusive":
            reasons.append(mismatch)
        if reasons:
            return verdict, "; ".join(dict.fromkeys(reasons))
    return "clear", "no guard found harm"


def arms_mismatch(calls: Outcomes, step: int, weight: float) -> str | None:
    arms = calls.on_candidate[calls.step == step]
    candidate, stable = int(arms.sum()), int((~arms).sum())
    if weight == 100 or arms_do_not_fit(candidate, stable, weight) < 1 / MISMATCH_ALPHA:
        return None
    return (
        f"the arms' sizes do not fit {weight:g}%: {candidate:,} keys reported on the candidate and {stable:,} on "
        "stable. One of them may be crashing before it reports"
    )
