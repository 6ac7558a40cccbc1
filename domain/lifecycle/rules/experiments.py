"""The rules for an experiment, from its start to the release of its winner. `variants` has the gate and review."""

from domain.common.durations import format_duration
from domain.common.errors import Conflict, Invalid
from domain.lifecycle import commands, events
from domain.lifecycle.events import Event
from domain.lifecycle.rules.start_release import start_release
from domain.lifecycle.rules.variants import about, dropping, experiment_in
from domain.lifecycle.state import Experiment, PromptState, Terms, Variant
from domain.rollout.experiment_design import MAX_VARIANTS, Design
from domain.traffic.metrics import Guard


def start(state: PromptState, command: commands.StartExperiment) -> list[Event]:
    if state.open_experiment is not None:
        raise Conflict(
            f"{state.name} already has an experiment: {state.open_experiment}. "
            f"Wait for it to end, or `promptramp experiment stop {state.name}`."
        )
    if (candidate := state.pin("prod").candidate) is not None:
        raise Conflict(
            f"{state.name} has a canary, of {candidate.version}, and a prompt has one canary or one experiment at a "
            f"time. Wait for it to end, or `promptramp abort {state.name}`."
        )
    variants = tuple(
        Variant(id=f"{command.experiment}.{place}", version=number, weight=weight, terms=_terms(state, command, number))
        for place, (number, weight) in enumerate(zip(command.versions, _weights(command), strict=True), 1)
    )
    return [
        events.ExperimentStarted(
            experiment=command.experiment,
            control=_control(state, variants),
            design=_design(state, command.design),
            variants=variants,
        )
    ]


def _terms(state: PromptState, command: commands.StartExperiment, number: str) -> Terms:
    """Returns the terms that a release of the version would have, and refuses a version that cannot be released."""
    if number == state.pin("prod").stable():
        raise Conflict(f"{state.name} {number} is what prod serves, so it is the control. Name only the variants.")
    release = commands.StartRelease(
        by=command.by, at=command.at, release=command.experiment, version=number, on_behalf_of=command.on_behalf_of
    )
    started = start_release(state.but(open_release=None), release)
    return next(event.terms for event in started if isinstance(event, events.ReleaseStarted))


def _weights(command: commands.StartExperiment) -> tuple[float, ...]:
    count, weights = len(command.versions), command.weights
    if not 1 <= count <= MAX_VARIANTS:
        raise Invalid(f"An experiment has from 1 to {MAX_VARIANTS} variants, and this has {count}.")
    if len(set(command.versions)) < count:
        raise Invalid("A version is named twice. Each variant must be a different one.")
    if not weights:
        return (10_000 // (count + 1) / 100,) * count
    if len(weights) not in (1, count):
        raise Invalid(f"Give one weight for all the variants, or one for each of the {count}.")
    weights *= count // len(weights)
    if min(weights) <= 0:
        raise Invalid("A weight is a share of the keys in percent, and must be above 0.")
    # Otherwise an experiment could put a version in prod without a canary.
    if (left := round(100 - sum(weights), 6)) < max(weights):
        raise Invalid(
            f"These weights leave the control {max(left, 0):g}% of the keys, and it must have as many as any variant."
        )
    return weights


def _control(state: PromptState, variants: tuple[Variant, ...]) -> str:
    control, *others = {variant.terms.replaces for variant in variants}
    if others:
        raise Conflict("The variants are on different major lines, so no one version is their control.")
    if control is None:
        raise Conflict(f"prod serves no version of {state.name} that could be the control. Release one first.")
    return control


def _design(state: PromptState, design: Design) -> Design:
    """Validates a design and adds the policy's guards to it, so that an author cannot avoid those guards."""
    for guard in (Guard(metric=design.metric), *design.guards):
        if problem := state.policy.problem_with(guard):
            raise Invalid(f"In the policy of {state.name}, {problem}")
    return design.but(guards=tuple(dict.fromkeys((*state.policy.canary.guards, *design.guards))))


def advance(state: PromptState, command: commands.AdvanceExperiment) -> list[Event]:
    experiment = experiment_in(state, command.experiment, (command.leaving,), "advance")
    unapproved = [variant for variant in experiment.remaining if not variant.is_approved]
    match experiment.state:
        case "eval" if all(variant.gate for variant in experiment.remaining):
            waiting = {variant.version: variant.terms.approvals_needed for variant in unapproved}
            return [events.ExperimentReviewOpened(experiment=experiment.id, approvals=waiting)]
        case "review" if not unapproved or command.at >= experiment.deadline:
            return _leave_review(experiment, unapproved)
        case "running" if command.at >= experiment.deadline:
            planned = format_duration(experiment.design.max_duration)
            return [events.ExperimentFinished(experiment=experiment.id, reason=f"it ran for the planned {planned}")]
        case _:
            return []


def _leave_review(experiment: Experiment, unapproved: list[Variant]) -> list[Event]:
    """Expires unapproved variants and starts the rest together, so that all get traffic over the same period."""
    reason = f"not approved within {format_duration(experiment.policy.review.expires)}"
    expired = dropping(experiment, [events.VariantExpired(**about(experiment, v), reason=reason) for v in unapproved])
    shares = ", ".join(f"{v.version} to {v.weight:g}%" for v in experiment.remaining if v.is_approved)
    live = events.ExperimentWentLive(experiment=experiment.id, reason=f"prod serves {shares} of keys")
    return [*expired, live] if shares else expired


def apply_analysis(state: PromptState, command: commands.ApplyExperimentAnalysis) -> list[Event]:
    experiment, results = experiment_in(state, command.experiment, ("running",), "analyse"), command.results
    analyses = {arm.version: arm.guards for arm in results.arms}
    breaches = [
        events.VariantWithdrawn(**about(experiment, variant), look=analysis, reason=analysis.summary)
        for variant in experiment.remaining
        if (analysis := analyses.get(variant.version)) and analysis.verdict == "breach"
    ]
    if breaches:
        return dropping(experiment, breaches)
    if results.winner is None or experiment.announced is not None:
        return []
    return [events.WinnerFound(experiment=experiment.id, winner=results.winner, reason=results.summary)]


def stop(state: PromptState, command: commands.StopExperiment) -> list[Event]:
    """Stops an experiment without reading traffic, so it is as quick as an abort. The results are logged afterwards."""
    experiment = state.experiment(command.experiment)
    reason = command.reason or f"stopped by {command.by}"
    return [events.ExperimentStopped(experiment=experiment.id, reason=reason)] if experiment.is_open else []


def conclude(state: PromptState, command: commands.ConcludeExperiment) -> list[Event]:
    experiment, results = state.experiment(command.experiment), command.results
    if not experiment.awaits_results:
        return []
    return [events.ExperimentConcluded(experiment=experiment.id, results=results, reason=results.summary)]


def release_winner(state: PromptState, command: commands.ReleaseWinner) -> list[Event]:
    """Ends the experiment and releases its winner, atomically. If the release is refused, the experiment continues."""
    experiment, results = state.experiment(command.experiment), command.results
    stopping = f" `promptramp experiment stop {state.name}` ends it without a release." if experiment.is_open else ""
    if results is None:
        raise Conflict(f"{experiment.id} has had no traffic, so it has no winner.{stopping}")
    if results.winner is None or results.winner not in [variant.version for variant in experiment.remaining]:
        raise Conflict(f"No variant of {experiment.id} can be released as its winner: {results.summary}.{stopping}")
    if experiment.results not in (None, results):
        raise Conflict(f"{experiment.id} has just logged its final results. Read them, and try again.")
    reason = command.reason or f"{results.winner} won {experiment.id}"
    release = commands.StartRelease(
        by=command.by, at=command.at, release=command.release, version=results.winner, on_behalf_of=command.on_behalf_of
    )
    stopped = events.ExperimentStopped(experiment=experiment.id, reason=reason)
    concluded = events.ExperimentConcluded(experiment=experiment.id, results=results, reason=results.summary)
    return [
        *([stopped] if experiment.is_open else []),
        *([concluded] if experiment.results is None else []),
        *(event.but(reason=reason) for event in start_release(state, release)),
    ]
