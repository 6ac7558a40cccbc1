"""Decides which metric explains a release, which of its calls count as failing, and which check repeats a failure."""

from domain.evals.checks import Check, JsonSchema, Refuses, Regex
from domain.prompts.content import Content
from domain.rollout.canary_verdicts import CanaryAnalysis, GuardVerdict
from domain.rollout.policy import Policy
from domain.traffic.conditions import Condition

FAULTS = ("error", "invalid_output", "refusal")
"""The built-in metrics that mark a single call as failed."""


def worse_guards(policy: Policy, analysis: CanaryAnalysis | None) -> list[GuardVerdict]:
    """Returns the guards that breached, or else those on which the version is behind. The most evidence comes first."""
    guards = analysis.guards if analysis else ()
    breached = [found for found in guards if is_breach(found)]
    behind = [found for found in guards if (found.difference or 0) * policy.metric(found.guard.metric).worse > 0]
    return sorted(breached or behind, key=lambda found: -found.evidence)


def is_breach(found: GuardVerdict) -> bool:
    return found.verdict == "breach" and not found.guard.report_only


def failing_conditions(policy: Policy, analysis: CanaryAnalysis | None) -> list[Condition]:
    """Returns a condition for each way in which a call can fail, the most telling first.

    After a breach these are the breached metrics and the graded ones. Otherwise any score or fault may be the cause.
    """
    worse = worse_guards(policy, analysis)
    if breached := [found for found in worse if is_breach(found)]:
        names = [*(found.guard.metric for found in breached), *policy.graded_metrics]
    else:
        names = [*(found.guard.metric for found in worse), *policy.graded_metrics, *policy.metrics, *FAULTS]
    guards = {found.guard.metric: found for found in reversed(worse)}
    return [_failing(policy, name, guards.get(name)) for name in dict.fromkeys(names)]


def _failing(policy: Policy, name: str, found: GuardVerdict | None) -> Condition:
    """A rate fails short of its best value. An amount, such as latency, fails beyond the limit or stable's mean."""
    metric = policy.metric(name)
    best = metric.min if metric.better == "lower" else metric.max or 0
    compared_with = (found.guard.limit, found.stable.mean) if found and not metric.is_rate else ()
    bound = next((value for value in compared_with if value is not None), best)
    return Condition(name, ">" if metric.better == "lower" else "<", bound)


def check_for(policy: Policy, content: Content | None, metric: str) -> Check | None:
    """Returns the check with which a case fails as a call did on this metric.

    A rating and an error have none. Nor has an amount, since a guard bounds a mean, which stable's calls exceed too.
    """
    if metric in policy.metrics:
        return policy.metrics[metric].check
    if metric == "refusal":
        return Refuses(refuses=False)
    if metric == "invalid_output" and content:
        # The gate itself fails a reply that is cut off or breaks the version's schema.
        return JsonSchema(json_schema={}) if content.output_format == "json" else Regex(regex=r"\S")
    return None
