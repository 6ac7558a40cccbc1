"""Lists the versions, releases and experiments that a command or an event can touch.

The store loads only these. Deciding on them returns the same events as deciding on the whole history.
"""

from collections.abc import Iterable
from typing import NamedTuple

from domain.lifecycle import commands, events
from domain.lifecycle.state import PromptState
from promptramp._core.routing import major_of


class LoadScope(NamedTuple):
    """What the store must load.

    It always adds the open release and experiment, the versions of every release and experiment in scope, and each
    version's `promoted_by` release.
    """

    versions: frozenset[str] = frozenset()
    releases: frozenset[str] = frozenset()
    neighbours: bool = False
    """Whether to also load the highest version, and the versions next to each of `versions` in semver order."""
    experiments: frozenset[str] = frozenset()


def _some(*names: str | None) -> frozenset[str]:
    return frozenset(name for name in names if name is not None)


def command_scope(state: PromptState, command: commands.Command) -> LoadScope:
    """Returns what a command needs loaded. `state` has its pins, but no versions or releases yet."""
    match command:
        case commands.Publish():
            return LoadScope(_some(command.version), neighbours=True)
        case commands.StartRelease():
            stable = state.pin("prod").stable(major_of(command.version))
            return LoadScope(_some(command.version, stable), _some(command.retry_of))
        case commands.Advance(leaving="staging") | commands.Promote():
            return LoadScope(_some(*state.pin("prod").stables()), _some(command.release, *state.watched))
        case commands.ReleaseCommand():
            return LoadScope(releases=_some(command.release, *state.watched))
        case commands.StartExperiment():
            return LoadScope(_some(*command.versions, *state.pin("prod").stables()))
        case commands.ExperimentCommand():
            return LoadScope(_some(*state.pin("prod").stables()), experiments=_some(command.experiment))
        case commands.SetPin():
            return LoadScope(_some(command.version), _some(*state.watched))
        case commands.Deprecate():
            return LoadScope(_some(command.version))
        case commands.RollBack():
            return LoadScope(_some(state.pin(command.env).stable(command.major), command.to))
        case _:
            return LoadScope()


def replay_scope(happened: Iterable[events.Event]) -> LoadScope:
    batch = list(happened)
    named = [event for event in batch if isinstance(event, events.VersionEvent)]
    releases = frozenset(event.release for event in named if isinstance(event, events.ReleaseEvent))
    experiments = frozenset(event.experiment for event in batch if isinstance(event, events.ExperimentEvent))
    variants = (v.version for event in batch if isinstance(event, events.ExperimentStarted) for v in event.variants)
    return LoadScope(_some(*(event.version for event in named), *variants), releases, experiments=experiments)
