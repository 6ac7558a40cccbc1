"""Helpers shared by the release rules."""

from typing import TypedDict

from domain.common.errors import Conflict, Invalid
from domain.lifecycle.events import Event, ReleasePromoted, StepStarted
from domain.lifecycle.state import PromptState, Release, ReleaseState
from promptramp._core.routing import major_of


class _ReleaseFields(TypedDict):
    release: str
    version: str


def about(release: Release) -> _ReleaseFields:
    return {"release": release.id, "version": release.version}


def release_in(state: PromptState, release_id: str, allowed: tuple[ReleaseState, ...], verb: str) -> Release:
    release = state.release(release_id)
    if release.state not in allowed:
        raise Conflict(
            f"Cannot {verb} {state.name} {release.version}: its release is in the state {release.state}. "
            + _what_can_be_done(state.name, release)
        )
    return release


def _what_can_be_done(name: str, release: Release) -> str:
    match release.state:
        case "draft" | "eval":
            return "Wait for the gate, or pause or abort it."
        case "review":
            return "It can be approved, rejected, paused or aborted."
        case "staging" | "canary":
            return "It can be paused, promoted or aborted."
        case "prod":
            return f"Nothing is running. To take the version out of prod, use `promptramp rollback {name}`."
        case _:
            return (
                f"Nothing is running. `promptramp retry {name}` starts it again, "
                f"and `promptramp rollback {name}` moves prod back."
            )


def next_step(state: PromptState, release: Release, reason: str = "") -> Event:
    """Returns the event that follows staging or a canary step. Without a stable version, the canary is skipped."""
    steps = release.terms.policy.canary.steps
    step = 0 if release.step is None else release.step + 1
    stable = state.pin("prod").stable(major_of(release.version))
    if step == len(steps) or stable in (None, release.version):
        return ReleasePromoted(**about(release), reason=reason)
    return StepStarted(**about(release), step=step, weight=steps[step], reason=reason)


def require_reason(reason: str, action: str) -> None:
    if not reason.strip():
        raise Invalid(f"{action} is an override, so it needs a reason for the log. Add --reason.")
