"""Which of a prompt's versions and releases a command or an event can touch.

The store loads just these. Deciding on them gives the same events as deciding on the whole history.
"""

from collections.abc import Iterable
from typing import NamedTuple

from domain import commands, events
from domain.state import PromptState
from promptramp._routing import major_of


class Scope(NamedTuple):
    """The open release is always in scope, as are each release's version and each version's `promoted_by`."""

    versions: frozenset[str] = frozenset()
    releases: frozenset[str] = frozenset()
    neighbours: bool = False
    """Also the highest version, and those next to each of `versions` in semver order."""


def _some(*names: str | None) -> frozenset[str]:
    return frozenset(name for name in names if name is not None)


def command_scope(state: PromptState, command: commands.Command) -> Scope:
    """`state` has its pins, but no versions or releases yet."""
    match command:
        case commands.Publish():
            return Scope(_some(command.version), neighbours=True)
        case commands.StartRelease():
            stable = state.pin("prod").stable(major_of(command.version))
            return Scope(_some(command.version, stable), _some(command.retry_of))
        case commands.ReleaseCommand():
            return Scope(releases=_some(command.release, state.watched))
        case commands.SetPin():
            return Scope(_some(command.version), _some(state.watched))
        case commands.Deprecate():
            return Scope(_some(command.version))
        case commands.RollBack():
            return Scope(_some(state.pin(command.env).stable(command.major), command.to))
        case _:
            return Scope()


def replay_scope(batch: Iterable[events.Event]) -> Scope:
    named = [event for event in batch if isinstance(event, events.VersionEvent)]
    releases = frozenset(event.release for event in named if isinstance(event, events.ReleaseEvent))
    return Scope(frozenset(event.version for event in named), releases)
