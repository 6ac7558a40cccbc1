"""From a state and a command to events, or to a refusal."""

from collections.abc import Callable, Sequence
from typing import Any

from domain import commands
from domain.events import Event
from domain.rules import operating, pinning, progress, registry, review, starting, watching
from domain.state import PromptState

_RULES: dict[type[commands.Command], Callable[[PromptState, Any], Sequence[Event]]] = {
    commands.SetPolicy: registry.set_policy,
    commands.Publish: registry.publish,
    commands.Deprecate: registry.deprecate,
    commands.StartRelease: starting.start_release,
    commands.Approve: review.approve,
    commands.Reject: review.reject,
    commands.WaiveApprover: review.waive_approver,
    commands.Advance: progress.advance,
    commands.ConcludeGate: progress.conclude_gate,
    commands.ConcludeShadow: progress.conclude_shadow,
    commands.JudgeCanary: progress.judge_canary,
    commands.JudgeWatch: watching.judge_watch,
    commands.Pause: operating.pause,
    commands.Resume: operating.resume,
    commands.Promote: operating.promote,
    commands.Abort: operating.abort,
    commands.SetPin: pinning.set_pin,
    commands.RollBack: pinning.roll_back,
}


def decide(state: PromptState, command: commands.Command) -> list[Event]:
    """No events means that there was nothing to change."""
    events = watching.with_watches(state, _RULES[type(command)](state, command))
    return [event if event.reason else event.but(reason=command.reason) for event in events]
