"""The rules for pinning an environment to a version, and for rolling it back."""

from collections.abc import Iterator
from datetime import timedelta

from domain.common.errors import Conflict
from domain.lifecycle.commands import RollBack, SetPin
from domain.lifecycle.events import Event, PinRolledBack, PinSet, ReleaseAborted, ReleaseRolledBack
from domain.lifecycle.rules._shared import about, require_reason
from domain.lifecycle.state import PromptState
from domain.rollout.pins import Pin
from promptramp._core.routing import major_of

LATE_ROLLBACK_WINDOW = timedelta(minutes=10)
"""For this long after an automatic rollback, a manual rollback must name the version to remove.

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
    restored = _target(state, command, pin, removed)
    moved = PinRolledBack(version=removed, env=command.env, restored=restored, reason=reason)
    return [moved, *_releases_undone(state, command, removed, reason)]


def _check_intent(state: PromptState, command: RollBack, pin: Pin, removed: str) -> None:
    if command.expected is None:
        if pin.auto_rollback_at is not None and command.at - pin.auto_rollback_at < LATE_ROLLBACK_WINDOW:
            has_a_target = pin.candidate or command.to or pin.without(removed).history
            advice = f"To remove that version too, add `--from {removed}`." if has_a_target else "Nothing is earlier."
            raise Conflict(
                f"{state.name} was moved back automatically in the last ten minutes, and {command.env} serves "
                f"{removed}. {advice}"
            )
    elif command.expected != removed:
        older = command.expected in pin.stables()[1:]
        raise Conflict(
            f"A rollback would remove {removed} from {command.env}, not {command.expected}. Nothing was changed."
            + (f" To roll back that older line, add `--major {major_of(command.expected)}`." if older else "")
        )


def _target(state: PromptState, command: RollBack, pin: Pin, removed: str) -> str:
    env, on_older_line = command.env, removed != pin.stable()
    if command.to is None:
        earlier = [v for v in pin.without(removed).history if not on_older_line or major_of(v) == major_of(removed)]
        if not earlier:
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
    if on_older_line and major_of(target.number) != major_of(removed):
        raise Conflict(f"An older line rolls back within its major, and {target.number} is not on that of {removed}.")
    return target.number


def _releases_undone(state: PromptState, command: RollBack, removed: str, reason: str) -> Iterator[Event]:
    """Ends the release that promoted the removed version, and any open release that would take it on to prod."""
    promoted_by = state.version(removed).promoted_by
    if command.env == "prod" and promoted_by and state.release(promoted_by).state == "prod":
        yield ReleaseRolledBack(release=promoted_by, version=removed, reason=reason)
    if state.open_release is None or (release := state.release(state.open_release)).version != removed:
        return
    if command.env == "prod" or (command.env == "staging" and release.staged):
        yield ReleaseAborted(**about(release), reason=f"{command.env} was rolled back: {reason}")
