"""Handles commands that would change prod while an experiment is open.

The experiment compares with a fixed control, so prod cannot move forward meanwhile. It never blocks a rollback.
"""

from collections.abc import Sequence

from domain.common.errors import Conflict
from domain.common.version_numbers import sort_key
from domain.lifecycle import events
from domain.lifecycle.commands import RollBack
from domain.lifecycle.events import Event
from domain.lifecycle.rules import pin_and_rollback
from domain.lifecycle.rules.variants import about, dropping
from domain.lifecycle.state import Experiment, PromptState
from promptramp._core.routing import major_of


def roll_back(state: PromptState, command: RollBack) -> list[Event]:
    """Rolls back. In a live experiment it withdraws the variants and keeps stable, unless the caller names stable."""
    if state.open_experiment is None or state.pin(command.env).split is None:
        return pin_and_rollback.roll_back(state, command)
    experiment, reason = state.experiment(state.open_experiment), command.reason or f"rolled back by {command.by}"
    keeps_stable = command.to in (None, experiment.control)
    on_its_line = command.major is None or state.pin("prod").stable(command.major) == experiment.control
    if keeps_stable and on_its_line:
        if command.expected is None:
            advice = f"Add `--from VARIANT` to withdraw another, or run `promptramp experiment stop {state.name}`."
            pin_and_rollback.require_not_late(state, command, advice)
            return [events.ExperimentStopped(experiment=experiment.id, reason=reason)]
        if withdrawn := _withdrawing(experiment, command.expected, reason):
            return withdrawn
    return pin_and_rollback.roll_back(state, command)


def removed_by(rollback: Sequence[Event], after: PromptState) -> list[str]:
    """Returns the versions that a rollback's events removed."""
    removed = {event.version for event in rollback if isinstance(event, events.VersionEvent)}
    for event in rollback:
        if isinstance(event, events.ExperimentStopped):
            removed |= {variant.version for variant in after.experiment(event.experiment).remaining if variant.served}
    return sorted(removed, key=sort_key)


def with_experiment(state: PromptState, decided: Sequence[Event]) -> list[Event]:
    if state.open_experiment is None:
        return [*decided]
    experiment = state.experiment(state.open_experiment)
    return [*(first for event in decided for first in _before(state, experiment, event)), *decided]


def _before(state: PromptState, experiment: Experiment, event: Event) -> list[Event]:
    match event:
        case events.PinSet(env="prod") | events.StepStarted() | events.ReleasePromoted():
            raise Conflict(
                f"Cannot move prod to {event.version}: {state.name} has an experiment, {experiment.id}. "
                f"`promptramp experiment stop {state.name}` ends it."
            )
        case events.VersionDeprecated():
            return _withdrawing(experiment, event.version, f"the version was deprecated: {event.reason}")
        case events.PinRolledBack(env="prod"):
            pin = state.pin("prod").rolled_back(event.version, event.restored)
            if any(pin.stable(major_of(variant.version)) != experiment.control for variant in experiment.remaining):
                reason = f"its control, {experiment.control}, was rolled back"
                return [events.ExperimentStopped(experiment=experiment.id, reason=reason)]
            if event.restored == experiment.control:
                # The variants would reach the users of the removed major, whose approvers did not bind them.
                reason = f"{event.version} was rolled back to its control, {experiment.control}"
                return [events.ExperimentStopped(experiment=experiment.id, reason=reason)]
    return []


def _withdrawing(experiment: Experiment, number: str, reason: str) -> list[Event]:
    named = (variant for variant in experiment.remaining if variant.version == number)
    return dropping(experiment, [events.VariantWithdrawn(**about(experiment, v), reason=reason) for v in named])
