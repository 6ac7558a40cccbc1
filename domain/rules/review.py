"""Approving and rejecting."""

from domain.commands import Approve, Reject, WaiveApprover
from domain.events import ApproverWaived, Event, ReleaseApproved, ReleaseRejected
from domain.refusals import Conflict, SelfApproval
from domain.rules.stages import about, release_in, require_reason
from domain.state import PromptState


def approve(state: PromptState, command: Approve) -> list[Event]:
    release = release_in(state, command.release, ("review",), "approve")
    terms = release.terms
    if why := terms.barred.get(command.by):
        raise SelfApproval(
            f"{command.by} cannot approve {state.name} {release.version}: {command.by} {why}. It needs a second person."
        )
    if any(approval.actor == command.by for approval in release.approvals):
        return []
    if not release.paused and command.at >= release.deadline:
        raise Conflict(
            f"Cannot approve {state.name} {release.version}: its review has expired. "
            f"`promptramp retry {state.name}` starts it again."
        )
    return [ReleaseApproved(**about(release), version_hash=terms.version_hash, suite_hash=terms.suite.hash)]


def reject(state: PromptState, command: Reject) -> list[Event]:
    release = release_in(state, command.release, ("review",), "reject")
    return [ReleaseRejected(**about(release), reason=command.reason or f"rejected by {command.by}")]


def waive_approver(state: PromptState, command: WaiveApprover) -> list[Event]:
    """The count of approvals still holds."""
    release = release_in(state, command.release, ("draft", "eval", "review"), "waive an approver of")
    require_reason(command.reason, "Waiving an approver")
    if command.approver not in release.missing_approvers:
        raise Conflict(f"{state.name} {release.version} is not waiting for {command.approver}.")
    return [ApproverWaived(**about(release), approver=command.approver, override=True)]
