"""The rules for approving and rejecting a release, and for waiving an approver."""

from domain.common.errors import Conflict, SelfApproval
from domain.lifecycle.commands import Approve, Reject, WaiveApprover
from domain.lifecycle.events import ApproverWaived, Event, ReleaseApproved, ReleaseRejected
from domain.lifecycle.rules._shared import about, release_in, require_reason
from domain.lifecycle.state import PromptState, ReviewedVersion


def approve(state: PromptState, command: Approve) -> list[Event]:
    release = release_in(state, command.release, ("review",), "approve")
    terms = release.terms
    require_may_approve(state, release, command.by)
    if release.has_approval_of(command.by):
        return []
    if not release.paused and command.at >= release.deadline:
        raise Conflict(
            f"Cannot approve {state.name} {release.version}: its review has expired. "
            f"`promptramp retry {state.name}` starts it again."
        )
    return [ReleaseApproved(**about(release), version_hash=terms.version_hash, suite_hash=terms.suite.hash)]


def require_may_approve(state: PromptState, reviewed: ReviewedVersion, actor: str) -> None:
    if why := reviewed.terms.why_may_not_approve(actor):
        raise SelfApproval(
            f"{actor} cannot approve {state.name} {reviewed.version}: {actor} {why}. It needs a second person."
        )


def reject(state: PromptState, command: Reject) -> list[Event]:
    release = release_in(state, command.release, ("review",), "reject")
    return [ReleaseRejected(**about(release), reason=command.reason or f"rejected by {command.by}")]


def waive_approver(state: PromptState, command: WaiveApprover) -> list[Event]:
    """Removes a named approver. The required number of approvals is unchanged."""
    release = release_in(state, command.release, ("draft", "eval", "review"), "waive an approver of")
    require_waivable(state, release, command.approver, command.reason)
    return [ApproverWaived(**about(release), approver=command.approver, override=True)]


def require_waivable(state: PromptState, reviewed: ReviewedVersion, approver: str, reason: str) -> None:
    require_reason(reason, "Waiving an approver")
    if approver not in reviewed.missing_approvers:
        raise Conflict(f"{state.name} {reviewed.version} is not waiting for {approver}.")
