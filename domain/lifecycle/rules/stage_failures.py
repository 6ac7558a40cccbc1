"""The rules that end a stage whose workflow step keeps crashing.

A crash says nothing about the version, so it is never a pass, and never records the version as harmful.
"""

from domain.evals.gate import GateVerdict
from domain.lifecycle import commands, events
from domain.lifecycle.events import Event
from domain.lifecycle.rules import stage_transitions, variants
from domain.lifecycle.rules._shared import about
from domain.lifecycle.state import Experiment, PromptState, ReviewedVersion
from domain.rollout.experiment_design import ArmResult, Results
from domain.rollout.shadow import ShadowVerdict


def fail_release_stage(state: PromptState, command: commands.FailReleaseStage) -> list[Event]:
    release, cause = state.release(command.release), command.cause
    if release.state != command.stage:
        return []
    by, at, reason = command.by, command.at, f"the {command.step} errored: {cause}"
    match command.step:
        case "gate" if release.gate is None:
            gated = commands.ConcludeGate(by=by, at=at, release=release.id, gate=_errored_gate(release, cause))
            return stage_transitions.conclude_gate(state, gated)
        case "gate":
            return []
        case "shadow run":
            shadow = ShadowVerdict(verdict="error", inputs=0, spent=0, comparisons=(), summary=cause)
            shadowed = commands.ConcludeShadow(by=by, at=at, release=release.id, shadow=shadow)
            return stage_transitions.conclude_shadow(state, shadowed)
        case "watch":
            # The version has passed its canary, and a rollback would record it as harmful.
            return [events.WatchEnded(**about(release), reason=reason)] if release.watch_until else []
        case _:
            return [events.ReleaseBlocked(**about(release), reason=reason)] if release.is_open else []


def fail_experiment_stage(state: PromptState, command: commands.FailExperimentStage) -> list[Event]:
    experiment, reason = state.experiment(command.experiment), f"the {command.step} errored: {command.cause}"
    if command.step == "conclusion":
        concluded = events.ExperimentConcluded(
            experiment=experiment.id, results=_no_results(experiment, reason), reason=reason
        )
        return [concluded] if experiment.awaits_results else []
    if experiment.state != command.stage:
        return []
    # Variants are evaluated in order, so the first without a verdict is the one that crashed.
    if command.step == "gate" and (crashed := next((v for v in experiment.remaining if v.gate is None), None)):
        gate = _errored_gate(crashed, command.cause)
        gated = commands.ConcludeVariantGate(
            by=command.by, at=command.at, experiment=experiment.id, version=crashed.version, gate=gate
        )
        return variants.conclude_gate(state, gated)
    return [events.ExperimentStopped(experiment=experiment.id, reason=reason)]


def _errored_gate(tested: ReviewedVersion, cause: str) -> GateVerdict:
    return GateVerdict(verdict="error", total=tested.terms.suite.cases, summary=cause)


def _no_results(experiment: Experiment, summary: str) -> Results:
    # Released clients expect the control's arm, and know no other answer than the three.
    control = ArmResult(version=experiment.control, weight=experiment.control_weight, keys=0, calls=0, metrics={})
    return Results(answer="not_enough_data", summary=summary, threshold=0, arms=(control,))
