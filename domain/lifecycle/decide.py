"""Turns a command into events, or refuses it, given the prompt's state."""

from collections.abc import Callable, Sequence
from typing import Any

from domain.lifecycle import commands
from domain.lifecycle.events import Event
from domain.lifecycle.rules import (
    experiment_conflicts,
    experiments,
    guard_outages,
    operator_actions,
    pin_and_rollback,
    publishing,
    review,
    stage_failures,
    stage_transitions,
    start_release,
    variants,
    watch,
)
from domain.lifecycle.state import PromptState

_RULES: dict[type[commands.Command], Callable[[PromptState, Any], Sequence[Event]]] = {
    commands.SetPolicy: publishing.set_policy,
    commands.Publish: publishing.publish,
    commands.Deprecate: publishing.deprecate,
    commands.StartRelease: start_release.start_release,
    commands.Approve: review.approve,
    commands.Reject: review.reject,
    commands.WaiveApprover: review.waive_approver,
    commands.Advance: stage_transitions.advance,
    commands.ConcludeGate: stage_transitions.conclude_gate,
    commands.ConcludeShadow: stage_transitions.conclude_shadow,
    commands.ApplyCanaryAnalysis: stage_transitions.apply_canary_analysis,
    commands.ApplyWatchAnalysis: watch.apply_watch_analysis,
    commands.RecordGuardsLost: guard_outages.record_lost,
    commands.RecordGuardsRestored: guard_outages.record_restored,
    commands.FailReleaseStage: stage_failures.fail_release_stage,
    commands.FailExperimentStage: stage_failures.fail_experiment_stage,
    commands.Pause: operator_actions.pause,
    commands.Resume: operator_actions.resume,
    commands.Promote: operator_actions.promote,
    commands.Abort: operator_actions.abort,
    commands.SetPin: pin_and_rollback.set_pin,
    commands.RollBack: experiment_conflicts.roll_back,
    commands.StartExperiment: experiments.start,
    commands.ConcludeVariantGate: variants.conclude_gate,
    commands.ApproveVariant: variants.approve,
    commands.RejectVariant: variants.reject,
    commands.WaiveVariantApprover: variants.waive_approver,
    commands.AdvanceExperiment: experiments.advance,
    commands.ApplyExperimentAnalysis: experiments.apply_analysis,
    commands.StopExperiment: experiments.stop,
    commands.ConcludeExperiment: experiments.conclude,
    commands.ReleaseWinner: experiments.release_winner,
}


def decide(state: PromptState, command: commands.Command) -> list[Event]:
    """Returns the events that a command causes, or raises Refused. An empty list means that nothing needs to change."""
    events = watch.with_watches(state, _RULES[type(command)](state, command))
    explained = [event if event.reason else event.but(reason=command.reason) for event in events]
    return experiment_conflicts.with_experiment(state, explained)
