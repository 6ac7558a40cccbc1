"""Analyses a canary step: computes each guard's verdict, and combines them into an overall verdict."""

from collections.abc import Mapping

from domain.analysis.e_values import sample_ratio_mismatch
from domain.analysis.grading_failures import uneven_failures
from domain.analysis.guards import GuardContext, analyze_guard
from domain.analysis.observations import Outcomes, failures_of
from domain.rollout.canary_verdicts import CanaryAnalysis, GuardVerdict, Verdict
from domain.rollout.policy import Policy
from domain.rollout.sampling import panel_weights
from domain.traffic.metrics import Guard

MISMATCH_ALPHA = 0.001


def metrics_needed(policy: Policy) -> set[str]:
    """Returns the metrics that the analysis reads.

    Every call has an outcome for `error`, so it is used to count keys.
    """
    return {"error", *(guard.metric for guard in policy.canary.guards)}


def analyze_canary(policy: Policy, step: int, outcomes: Mapping[str, Outcomes]) -> CanaryAnalysis:
    """Returns the step's verdict, ignoring its duration: `decide` holds a clear step until its time is up."""
    canary, calls = policy.canary, outcomes["error"]
    weights, guards = weights_of(policy), canary.guards
    if step == len(canary.steps):
        guards = tuple(guard for guard in guards if guard.limit is not None)
    found = tuple(_verdict_of(guard, policy, step, outcomes) for guard in guards)
    verdict, summary = _worst([f for f in found if not f.guard.report_only], arms_mismatch(calls, step, weights[step]))
    return CanaryAnalysis(
        step=step, verdict=verdict, summary=summary, guards=found, keys_reached=calls.count_keys(calls.on_candidate)
    )


def weights_of(policy: Policy) -> tuple[float, ...]:
    """Returns each step's weight. The analysis treats the watch as a last step at 100%."""
    return (*policy.canary.steps, 100)


def _verdict_of(guard: Guard, policy: Policy, step: int, outcomes: Mapping[str, Outcomes]) -> GuardVerdict:
    canary, name, is_graded = policy.canary, guard.metric, guard.metric in policy.graded_metrics
    weights = panel_weights(weights_of(policy)) if is_graded else weights_of(policy)
    context = GuardContext(
        guard, policy.metric(name), weights, step, canary.min_keys, canary.threshold(guard), is_graded
    )
    found = analyze_guard(context, outcomes[name])
    if not is_graded or step == len(canary.steps) or found.verdict in ("breach", "inconclusive"):
        return found
    # Failures are compared over all steps at once, so a limit's threshold for each step does not apply.
    uneven = uneven_failures(name, outcomes[failures_of(name)], weights, canary.threshold(guard.but(limit=None)))
    # With no stable arm, waiting cannot settle a lean.
    if uneven is None or (uneven.verdict == "waiting" and not context.has_control):
        return found
    return found.but(**uneven._asdict())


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
    if weight == 100 or sample_ratio_mismatch(candidate, stable, weight) < 1 / MISMATCH_ALPHA:
        return None
    return (
        f"the arms' sizes do not fit {weight:g}%: {candidate:,} keys reported on the candidate and {stable:,} on "
        "stable. One of them may be crashing before it reports"
    )
