"""The rules for pinning an environment to a version, and for rolling it back."""

from collections.abc import Iterator
from datetime import UTC, timedelta

from domain.common.errors import Conflict
from domain.common.names import WORKFLOW
from domain.lifecycle.commands import RollBack, SetPin
from domain.lifecycle.events import Event, PinRolledBack, PinSet, ReleaseAborted, ReleaseRolledBack
from domain.lifecycle.rules._shared import about, require_reason
from domain.lifecycle.state import PromptState
from domain.rollout.pins import Pin, Withdrawal
from promptramp._core.routing import major_of

LATE_ROLLBACK_WINDOW = timedelta(minutes=10)
"""For this long after the service or another actor withdraws a version, a rollback must name the version to remove.

Otherwise an operator reacting to the same incident would remove the good version.
"""


def set_pin(state: PromptState, command: SetPin) -> list[Event]:
    version, pin, override = state.version(command.version), state.pin(command.env), command.env != "dev"
    if pin.candidate is not None:
        raise Conflict(
            f"{command.env} has a candidate, {pin.candidate.version}. `promptramp abort {state.name}` withdraws it."
        )
    if version.deprecated is not None:
        raise Conflict(f"{state.name} {version.number} is deprecated ({version.deprecated}), so it cannot be pinned.")
    if override:
        require_reason(command.reason, f"Pinning {command.env}")
    if pin.stable() == version.number:
        return []
    return [PinSet(version=version.number, env=command.env, override=override)]


def roll_back(state: PromptState, command: RollBack) -> list[Event]:
    pin = state.pin(command.env)
    on_the_line = (version for version in pin.stables() if command.major in (None, major_of(version)))
    if (removed := pin.candidate.version if pin.candidate else next(on_the_line, None)) is None:
        line = "" if command.major is None else f"{command.major}.x "
        raise Conflict(f"{command.env} serves no {line}version of {state.name}, so there is nothing to roll back.")
    _check_intent(state, command, pin, removed)
    reason = command.reason or f"rolled back by {command.by}"
    if pin.candidate is not None:
        stable = pin.stable(major_of(removed))
        if command.to not in (None, stable) or command.major not in (None, major_of(removed)):
            raise Conflict(
                f"{command.env} has a candidate, {removed}, and a rollback withdraws only the candidate. "
                f"Run `promptramp rollback {state.name}` by itself, and then move stable."
            )
        return [ReleaseRolledBack(release=pin.candidate.release, version=removed, reason=reason)]
    return move_stable_back(state, command, removed, reason)


def move_stable_back(state: PromptState, command: RollBack, removed: str, reason: str) -> list[Event]:
    restored = _target(state, command, state.pin(command.env), removed)
    moved = PinRolledBack(version=removed, env=command.env, restored=restored, reason=reason)
    return [moved, *_releases_undone(state, moved)]


def require_not_late(state: PromptState, command: RollBack, advice: str) -> None:
    """Refuses a rollback that names no version, if someone else has only just withdrawn one."""
    pin = state.pin(command.env)
    if (last := pin.withdrawal) and last.by != command.by and command.at - last.at < LATE_ROLLBACK_WINDOW:
        raise Conflict(f"{state.name} was not rolled back: {_who_was_first(command, pin, last)} {advice}")


def _who_was_first(command: RollBack, pin: Pin, last: Withdrawal) -> str:
    who = "the service" if last.by == WORKFLOW else last.by
    when = f"{last.at.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"
    return f"{who} {last.action} at {when}, and {command.env} serves {', '.join(pin.versions())}."


def _check_intent(state: PromptState, command: RollBack, pin: Pin, removed: str) -> None:
    if command.expected is None:
        has_a_target = pin.candidate or command.to or _earlier(pin, removed)
        advice = f"To remove {removed} too, add `--from {removed}`." if has_a_target else "Nothing is earlier."
        require_not_late(state, command, advice)
    elif command.expected != removed:
        first = f" Before this, {_who_was_first(command, pin, pin.withdrawal)}" if pin.withdrawal else ""
        older = command.expected in pin.stables()[1:]
        raise Conflict(
            f"A rollback would remove {removed} from {command.env}, not {command.expected}. Nothing was changed.{first}"
            + (f" To roll back that older line, add `--major {major_of(command.expected)}`." if older else "")
        )


def _earlier(pin: Pin, removed: str) -> list[str]:
    """Returns the versions that a plain rollback could restore, oldest first."""
    history = pin.without(removed).history
    if removed == pin.stable():
        return [version for version in history if version not in pin.entered_below]
    return [version for version in history if major_of(version) == major_of(removed)]


def _target(state: PromptState, command: RollBack, pin: Pin, removed: str) -> str:
    env, on_older_line = command.env, removed != pin.stable()
    if command.to is None:
        if not (earlier := _earlier(pin, removed)):
            raise Conflict(f"{env} has no earlier version of {state.name} to go back to, so it keeps {removed}.")
        return earlier[-1]
    target = state.version(command.to)
    if target.number == removed:
        raise Conflict(f"{env} already serves {state.name} {removed}.")
    if target.deprecated is not None:
        raise Conflict(f"Cannot roll back to {target.number}: it is deprecated ({target.deprecated}).")
    if env not in target.stable_in:
        raise Conflict(
            f"Cannot roll back to {target.number}: a target must once have been stable in {env}, "
            "and not since rolled back. Release it instead."
        )
    if not on_older_line and target.number in pin.entered_below:
        raise Conflict(
            f"Cannot roll back to {target.number}: its major was first released below a higher one, "
            f"so {env} has served it only to apps that ask for that major."
        )
    if on_older_line and major_of(target.number) != major_of(removed):
        raise Conflict(f"An older line rolls back within its major, and {target.number} is not on that of {removed}.")
    return target.number


def _releases_undone(state: PromptState, moved: PinRolledBack) -> Iterator[Event]:
    """Ends the release that promoted the removed version, and an open release that depends on that version."""
    env, removed = moved.env, moved.version
    promoted_by = state.version(removed).promoted_by
    if env == "prod" and promoted_by and state.release(promoted_by).state == "prod":
        yield ReleaseRolledBack(release=promoted_by, version=removed, reason=moved.reason)
    if state.open_release is None:
        return
    release, pin = state.release(state.open_release), state.pin(env)
    would_restore_it = release.version == removed and (env == "prod" or (env == "staging" and release.staged))
    # Only a watch moves stable under a canary. Restoring the canary's line gives it users that it was not approved for.
    line = major_of(release.version)
    changes_its_canary = pin.candidate is not None and (
        major_of(moved.restored) <= line and removed in (pin.stable(), pin.stable(line))
    )
    if would_restore_it or changes_its_canary:
        yield ReleaseAborted(**about(release), reason=f"{env} was rolled back: {moved.reason}")
