"""From a state and a command to events, or to a refusal."""

from collections.abc import Callable, Sequence
from typing import Any

from domain import commands
from domain.events import Event
from domain.rules import (
    experimenting,
    operating,
    pinning,
    progress,
    registry,
    review,
    sharing_prod,
    starting,
    variants,
    watching,
)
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
    commands.RollBack: sharing_prod.roll_back,
    commands.StartExperiment: experimenting.start,
    commands.ConcludeVariantGate: variants.conclude_gate,
    commands.ApproveVariant: variants.approve,
    commands.RejectVariant: variants.reject,
    commands.WaiveVariantApprover: variants.waive_approver,
    commands.AdvanceExperiment: experimenting.advance,
    commands.JudgeExperiment: experimenting.judge,
    commands.StopExperiment: experimenting.stop,
    commands.ConcludeExperiment: experimenting.conclude,
    commands.ReleaseWinner: experimenting.release_winner,
}


def decide(state: PromptState, command: commands.Command) -> list[Event]:
    """No events means that there was nothing to change."""
    events = watching.with_watches(state, _RULES[type(command)](state, command))
    explained = [event if event.reason else event.but(reason=command.reason) for event in events]
    return sharing_prod.with_experiment(state, explained)
