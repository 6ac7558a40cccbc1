"""The rules for a variant's gate and review, which follow those of a release."""

from collections.abc import Sequence
from typing import TypedDict

from domain.common.errors import Conflict, Invalid, NotFound
from domain.lifecycle import commands, events
from domain.lifecycle.events import Event
from domain.lifecycle.rules.review import require_may_approve, require_waivable
from domain.lifecycle.rules.stage_transitions import why_blocked
from domain.lifecycle.state import Experiment, ExperimentState, PromptState, Variant


class _VariantFields(TypedDict):
    experiment: str
    version: str


def about(experiment: Experiment, variant: Variant) -> _VariantFields:
    return {"experiment": experiment.id, "version": variant.version}


def experiment_in(state: PromptState, named: str, allowed: tuple[ExperimentState, ...], verb: str) -> Experiment:
    experiment = state.experiment(named)
    if experiment.state not in allowed:
        advice = {"eval": "Wait for the gate, or stop it.", "running": "It can be stopped."}
        raise Conflict(
            f"Cannot {verb} {experiment.id}: it is in the state {experiment.state}. "
            + advice.get(experiment.state, "`promptramp experiment start` begins another.")
        )
    return experiment


def dropping(experiment: Experiment, dropped: Sequence[events.VariantDropped]) -> list[Event]:
    """Returns the events that drop variants, and stops the experiment if no variant is left."""
    if len(dropped) < len(experiment.remaining):
        return [*dropped]
    reason = f"no variant is left; {dropped[-1].version} was {dropped[-1].ending}: {dropped[-1].reason}"
    return [*dropped, events.ExperimentStopped(experiment=experiment.id, reason=reason)]


def conclude_gate(state: PromptState, command: commands.ConcludeVariantGate) -> list[Event]:
    experiment, gate = experiment_in(state, command.experiment, ("eval",), "gate a variant of"), command.gate
    variant = _variant(experiment, command.version)
    if variant.gate is not None:
        return []
    gated = events.VariantGateConcluded(**about(experiment, variant), gate=gate, reason=gate.summary)
    if gate.verdict == "pass":
        return [gated]
    blocked = events.VariantBlocked(**about(experiment, variant), reason=why_blocked(gate))
    return [gated, *dropping(experiment, [blocked])]


def approve(state: PromptState, command: commands.ApproveVariant) -> list[Event]:
    experiment = experiment_in(state, command.experiment, ("review",), "approve a variant of")
    variant = _variant(experiment, command.version)
    require_may_approve(state, variant, command.by)
    if variant.has_approval_of(command.by):
        return []
    if command.at >= experiment.deadline:
        raise Conflict(f"Cannot approve {state.name} {variant.version}: its review has expired.")
    hashes = {"version_hash": variant.terms.version_hash, "suite_hash": variant.terms.suite.hash}
    return [events.VariantApproved.model_validate(about(experiment, variant) | hashes)]


def reject(state: PromptState, command: commands.RejectVariant) -> list[Event]:
    experiment = experiment_in(state, command.experiment, ("review",), "reject a variant of")
    subject = about(experiment, _variant(experiment, command.version))
    return dropping(
        experiment, [events.VariantRejected(**subject, reason=command.reason or f"rejected by {command.by}")]
    )


def waive_approver(state: PromptState, command: commands.WaiveVariantApprover) -> list[Event]:
    experiment = experiment_in(state, command.experiment, ("eval", "review"), "waive an approver of")
    variant = _variant(experiment, command.version)
    require_waivable(state, variant, command.approver, command.reason)
    return [events.VariantApproverWaived(**about(experiment, variant), approver=command.approver, override=True)]


def _variant(experiment: Experiment, number: str | None) -> Variant:
    """Finds a remaining variant. Variants are reviewed separately, so `number` is optional only if one is left."""
    remaining = ", ".join(variant.version for variant in experiment.remaining)
    if number is None:
        if len(experiment.remaining) > 1:
            raise Invalid(f"{experiment.id} has several variants. Name one of {remaining}.")
        return experiment.remaining[0]
    variant = next((variant for variant in experiment.variants if variant.version == number), None)
    if variant is None:
        raise NotFound(f"{number} is not a variant of {experiment.id}, which has {remaining}.")
    if variant.ending is not None:
        raise Conflict(f"{number} is out of {experiment.id}. It was {variant.ending}: {variant.reason}.")
    return variant
