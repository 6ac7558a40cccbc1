"""Says when no guard could stop a version that answers worse without failing, and what to add to the policy."""

from collections.abc import Sequence

from domain.lifecycle.state import Experiment, Terms
from domain.rollout.policy import Policy
from domain.traffic.metrics import Guard

_FROZEN = "A changed policy applies only to later releases and experiments."


def of_release(terms: Terms) -> str | None:
    policy, canary = terms.policy, terms.policy.canary
    advice = _what_to_add(policy, canary.guards, has_control=canary.steps != (100,))
    if not canary.steps:
        advice = f"Add `canary.steps`, such as [5, 25, 50, 100]. {advice or ''}".rstrip()
    if terms.replaces is None:
        first = "A first release has no stable version to compare with, so it has no canary."
        return first + (
            f" Under this policy, later releases are blind to worse answers too. {advice}" if advice else ""
        )
    if not canary.steps:
        return f"The policy has no canary, so every user gets this version at once. {advice} {_FROZEN}"
    unmeasured = "No guard that can roll back measures quality, so worse answers can reach every user."
    return advice and f"{unmeasured} {advice} {_FROZEN}"


def of_experiment(experiment: Experiment) -> str | None:
    advice = _what_to_add(experiment.policy, experiment.design.guards, has_control=True)
    return advice and (
        "No guard that can withdraw a variant measures quality, so one that answers worse stays live to the end. "
        f"{advice} {_FROZEN}"
    )


def _what_to_add(policy: Policy, guards: Sequence[Guard], has_control: bool) -> str | None:
    """Returns None if a guard on a graded metric or an app's score can roll back."""
    on_quality = [guard for guard in guards if guard.metric in policy.metrics]
    binding = [guard for guard in on_quality if not guard.report_only]
    if any(has_control or guard.limit is not None for guard in binding):
        return None
    if binding:
        return f"Add a step below 100 to `canary.steps`, so that {binding[0].metric} has a stable arm to compare with."
    if on_quality:
        return f"Remove `report_only` from the guard on {on_quality[0].metric}."
    if policy.metrics:
        return f"Add `{{metric: {next(iter(policy.graded_metrics or policy.metrics))}}}` to `canary.guards`."
    return "Under `metrics`, declare a `check` of live replies or a score from the app, and add it to `canary.guards`."
