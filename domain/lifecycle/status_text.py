"""Describes in words what an open release or experiment is waiting for."""

from datetime import datetime, timedelta
from typing import NamedTuple

from domain.common.durations import format_duration
from domain.common.number_format import roughly
from domain.common.value import plural
from domain.lifecycle.state import Experiment, Release, ReviewedVersion
from domain.rollout.canary_verdicts import CanaryAnalysis

_A_WORKER = "a worker to take the next step, which it does by itself"


class StatusDetails(NamedTuple):
    """Facts about a release that are not in its events."""

    look: CanaryAnalysis | None = None
    """The newest canary analysis."""
    captured: int = 0
    replayed: int = 0
    undeclared_score: str | None = None


def waiting_for(release: Release, now: datetime, progress: StatusDetails, experiment: str | None = None) -> str | None:
    if not release.is_open:
        return None
    if release.paused:
        return "a reviewer to resume it"
    analysis, captured, replayed, undeclared_score = progress
    left = (release.earliest_exit - now).total_seconds()
    match release.state:
        case "eval" if release.gate is None:
            return f"the gate, which runs {plural(release.terms.suite.cases, 'case')}"
        case "review" if needs_a_person(release):
            return approvals_missing(release)
        case "staging" if release.awaits_shadow and replayed:
            return f"the shadow run, which has replayed {plural(replayed, 'input')}"
        case "staging" if release.awaits_shadow:
            needed = plural(release.terms.policy.staging.shadow.min_inputs, "input")
            return f"the shadow run, which needs {needed} that it can render; prod has captured {captured:,}"
        case "staging" if left > 0:
            return f"the soak to end, in {roughly(left)}"
        case "staging" if experiment:
            return f"the experiment {experiment} to end"
        case "canary" if analysis is None or analysis.step != release.step:
            return "the first analysis of this step"
        case "canary" if analysis is not None and undeclared_score:
            return f'a clear verdict: {analysis.summary}. Apps report "{undeclared_score}", which is not in the policy'
        case "canary" if analysis is not None and analysis.verdict != "clear":
            hint = "" if analysis.keys_reached else ". Calls count when the app passes a key and reports them"
            return f"a clear verdict: {analysis.summary}{hint}"
        case "canary" if left > 0:
            return f"the step to end, in {roughly(left)}"
        case _:
            return _A_WORKER


def experiment_waiting_for(experiment: Experiment, now: datetime) -> str | None:
    remaining, left = experiment.remaining, (experiment.deadline - now).total_seconds()
    match experiment.state:
        case "eval" if ungated := [variant.version for variant in remaining if variant.gate is None]:
            return f"the gate, on {', '.join(ungated)}"
        case "review" if unapproved := [variant for variant in remaining if not variant.is_approved]:
            return "; ".join(f"{approvals_missing(variant)} for {variant.version}" for variant in unapproved)
        case "running" if left > 0:
            return f"its planned end, in {roughly(left)}"
        case _:
            return _A_WORKER if experiment.is_open else None


def approvals_missing(reviewed: ReviewedVersion) -> str:
    count = [plural(reviewed.missing_approvals, "approval")] if reviewed.missing_approvals else []
    named = [
        f"the approval of {actor}" + (" (which adds nothing to the count)" if actor in reviewed.terms.barred else "")
        for actor in reviewed.missing_approvers
    ]
    return " and ".join(count + named)


def needs_a_person(release: Release) -> bool:
    unapproved = release.state == "review" and not release.is_approved
    return release.is_open and (release.paused or unapproved)


def what_staging_does(release: Release) -> str:
    policy = release.terms.policy
    soak = f"a soak of {format_duration(policy.staging.soak)}" if policy.staging.soak > timedelta(0) else "no soak"
    if release.has_a_shadow_run:
        return f"{soak}, and a shadow run"
    if not policy.capture.rate:
        return f"{soak}, and no shadow run, since capture is off"
    why = "there is no stable version to compare with" if policy.staging.shadow.inputs else "its inputs are set to 0"
    return f"{soak}, and no shadow run, since {why}"
