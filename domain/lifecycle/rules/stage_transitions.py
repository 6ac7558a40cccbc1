"""The rules that move a release through its stages, on its workflow's commands.

Each command is checked against the log, so a command that arrives after an abort is refused.
"""

from domain.common.durations import format_duration
from domain.common.value import plural
from domain.evals.gate import GateVerdict
from domain.lifecycle.commands import Advance, ApplyCanaryAnalysis, ConcludeGate, ConcludeShadow
from domain.lifecycle.events import (
    CanaryAnalyzed,
    EvalStarted,
    Event,
    GateConcluded,
    ReleaseBlocked,
    ReleaseExpired,
    ReleasePaused,
    ReleaseRolledBack,
    ReviewOpened,
    ShadowConcluded,
    StagingStarted,
)
from domain.lifecycle.rules._shared import about, next_step, release_in
from domain.lifecycle.rules.terms import why_outdated
from domain.lifecycle.state import PromptState, Release


def advance(state: PromptState, command: Advance) -> list[Event]:
    release = release_in(state, command.release, (command.leaving,), "advance")
    if release.paused:
        return []
    match release.state:
        case "draft":
            return [EvalStarted(**about(release))]
        case "eval" if release.gate and release.gate.verdict == "pass":
            return [ReviewOpened(**about(release))]
        case "review" if release.is_approved:
            return [StagingStarted(**about(release), reason=_how_review_passed(release))]
        case "review" if command.at >= release.deadline:
            waited = format_duration(release.terms.policy.review.expires)
            return [ReleaseExpired(**about(release), reason=f"not approved within {waited}")]
        case "staging" if release.awaits_shadow:
            return [_paused_for_lack_of_inputs(release)] if command.at >= release.deadline else []
        case "staging" if command.at >= release.earliest_exit and state.open_experiment is None:
            outdated = why_outdated(state, release)
            return [ReleaseBlocked(**about(release), reason=outdated) if outdated else next_step(state, release)]
        case _:
            return []


def _how_review_passed(release: Release) -> str:
    if not release.approvals:
        return "no approval was required"
    return f"approved by {', '.join(approval.actor for approval in release.approvals)}"


def _paused_for_lack_of_inputs(release: Release) -> Event:
    policy = release.terms.policy
    waited, needed = format_duration(policy.canary.step_deadline), plural(policy.staging.shadow.min_inputs, "input")
    return ReleasePaused(**about(release), reason=f"no shadow run after {waited}: it needs {needed} captured in prod")


def conclude_gate(state: PromptState, command: ConcludeGate) -> list[Event]:
    release, gate = release_in(state, command.release, ("eval",), "gate"), command.gate
    if release.gate is not None:
        return []
    concluded = GateConcluded(**about(release), gate=gate, reason=gate.summary)
    if gate.verdict == "pass":
        return [concluded]
    return [concluded, ReleaseBlocked(**about(release), reason=why_blocked(gate))]


def why_blocked(gate: GateVerdict) -> str:
    return f"the gate {'failed' if gate.verdict == 'fail' else 'errored'}: {gate.summary}"


def conclude_shadow(state: PromptState, command: ConcludeShadow) -> list[Event]:
    release, shadow = release_in(state, command.release, ("staging",), "shadow"), command.shadow
    if not release.awaits_shadow:
        return []
    concluded = ShadowConcluded(**about(release), shadow=shadow, reason=shadow.summary)
    if shadow.verdict == "pass" or not release.terms.policy.staging.shadow.blocks:
        return [concluded]
    how = "failed" if shadow.verdict == "fail" else "errored"
    return [concluded, ReleaseBlocked(**about(release), reason=f"the shadow run {how}: {shadow.summary}")]


def apply_canary_analysis(state: PromptState, command: ApplyCanaryAnalysis) -> list[Event]:
    release, analysis = release_in(state, command.release, ("canary",), "analyse"), command.analysis
    analyzed = CanaryAnalyzed(**about(release), look=analysis, reason=analysis.summary)
    # A breach counts even while the release is paused, and even if the step has advanced since the analysis.
    if analysis.verdict == "breach":
        reached = f"at least {plural(analysis.keys_reached, 'key')}"  # more calls may still be reported
        reason = f"rolled back at {release.weight:g}%: {analysis.summary}. It reached {reached}"
        return [analyzed, ReleaseRolledBack(**about(release), reason=reason)]
    if analysis.step != release.step or release.paused or state.pin("prod").outage:
        return []
    if analysis.verdict == "clear":
        return [analyzed, next_step(state, release)] if command.at >= release.earliest_exit else []
    if command.at >= release.deadline:
        waited = format_duration(release.terms.policy.canary.step_deadline)
        return [analyzed, ReleasePaused(**about(release), reason=f"not clear after {waited}: {analysis.summary}")]
    last = release.look
    already_logged = last is not None and (last.step, last.verdict) == (analysis.step, analysis.verdict)
    return [analyzed] if analysis.verdict == "inconclusive" and not already_logged else []
