"""The rules for pausing, resuming, promoting and aborting an open release."""

from domain.common.errors import Conflict
from domain.lifecycle.commands import Abort, Pause, Promote, Resume
from domain.lifecycle.events import Event, ReleaseAborted, ReleasePaused, ReleasePromoted, ReleaseResumed
from domain.lifecycle.rules._shared import about, next_step, release_in, require_reason
from domain.lifecycle.rules.terms import why_outdated
from domain.lifecycle.state import OPEN_STATES, PromptState


def pause(state: PromptState, command: Pause) -> list[Event]:
    release = release_in(state, command.release, OPEN_STATES, "pause")
    if release.paused:
        return []
    return [ReleasePaused(**about(release), reason=command.reason or f"paused by {command.by}")]


def resume(state: PromptState, command: Resume) -> list[Event]:
    release = release_in(state, command.release, OPEN_STATES, "resume")
    return [ReleaseResumed(**about(release))] if release.paused else []


def promote(state: PromptState, command: Promote) -> list[Event]:
    release = release_in(state, command.release, ("staging", "canary"), "promote")
    if release.paused:
        raise Conflict(f"Cannot promote {state.name} {release.version}: it is paused ({release.reason}). Resume it.")
    if release.state == "staging" and (outdated := why_outdated(state, release)):
        raise Conflict(f"Cannot promote {state.name} {release.version}: {outdated}. Abort it, and retry.")
    require_reason(command.reason, "Skipping a step")
    skipped_to = ReleasePromoted(**about(release)) if command.full else next_step(state, release)
    return [skipped_to.but(override=True)]


def abort(state: PromptState, command: Abort) -> list[Event]:
    release = release_in(state, command.release, OPEN_STATES, "abort")
    return [ReleaseAborted(**about(release), reason=command.reason or f"aborted by {command.by}")]
