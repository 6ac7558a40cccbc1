"""Applies an event to a prompt's state. The store saves the resulting state as its projections."""

from datetime import timedelta
from typing import Any

from domain.common.names import Env
from domain.lifecycle import events
from domain.lifecycle.events import Entry
from domain.lifecycle.state import Experiment, PromptState, Release, Requirements, Variant, Version
from domain.rollout.guarding import GuardOutage
from domain.rollout.pins import Candidate, Pin, Withdrawal
from promptramp._core.routing import major_of


def evolve(state: PromptState, entry: Entry) -> PromptState:
    match event := entry.event:
        case events.PolicySet():
            return state.but(policy=event.policy)
        case events.VersionPublished():
            return _published(state, event, entry)
        case events.SuiteRecorded():
            return _version(state, event.version, suite=event.suite).but(last_suite=event.suite)
        case events.VersionDeprecated():
            pins = {env: pin.without(event.version) for env, pin in state.pins.items()}
            return _version(state, event.version, deprecated=event.reason).but(pins=pins)
        case events.PinSet():
            return _made_stable(state, event.env, state.pin(event.env).overridden(event.version), event.version)
        case events.PinRolledBack():
            return _rolled_back(state, event, entry)
        case events.ReleaseStarted():
            return _started(state, event, entry)
        case events.GuardsLost():
            prod = state.pin("prod")
            outage = GuardOutage(subject=str(prod.subject), detected_at=event.detected_at, fell_back=event.fell_back)
            return _pin(state, "prod", prod.but(last_outage=outage))
        case events.GuardsRestored():
            return _guards_restored(state, event, entry)
        case events.ReleaseEvent():
            release = state.releases[event.release]
            state = _move_pins(state, release, event, entry)
            release = _move_release(release, event, entry)
            ended = release.id == state.open_release and not release.is_open
            other_watched = tuple(other for other in state.watched if other != release.id)
            return state.but(
                releases=state.releases | {release.id: release},
                open_release=None if ended else state.open_release,
                watched=(*other_watched, release.id) if release.watch_until else other_watched,
            )
        case events.ExperimentEvent():
            return _with_experiment(state, _move_experiment(state, event, entry), entry)
    raise TypeError(f"no rule evolves {event.type}")


def _move_release(release: Release, event: events.ReleaseEvent, entry: Entry) -> Release:
    def entered(state: str, **changes: Any) -> Release:
        return release.but(state=state, entered_at=entry.at, resumed_at=None, time_on_stable=timedelta(0), **changes)

    match event:
        case events.EvalStarted():
            return entered("eval")
        case events.GateConcluded():
            return release.but(gate=event.gate)
        case events.ReviewOpened():
            return entered("review")
        case events.ReleaseApproved():
            return release.approved_by(entry.actor, entry.at, event.reason)
        case events.ApproverWaived():
            return release.without_approver(event.approver)
        case events.StagingStarted():
            return entered("staging", staged=True)
        case events.ShadowConcluded():
            return release.but(shadow=event.shadow)
        case events.StepStarted():
            return entered("canary", step=event.step)
        case events.CanaryAnalyzed():
            return release.but(look=event.look)
        case events.ReleasePromoted():
            return entered("prod")
        case events.WatchStarted():
            return release.but(watch_until=entry.at + release.terms.policy.canary.watch)
        case events.WatchEnded():
            return release.but(watch_until=None, look=event.look or release.look)
        case events.ReleasePaused():
            return release.but(paused=True, reason=event.reason)
        case events.ReleaseResumed():
            return release.but(paused=False, reason="", resumed_at=entry.at)
        case events.ReleaseEnded():
            return entered(event.ending, paused=False, reason=event.reason, watch_until=None)
    raise TypeError(f"no rule evolves {event.type}")


def _move_pins(state: PromptState, release: Release, event: events.ReleaseEvent, entry: Entry) -> PromptState:
    version, prod, staging = release.version, state.pin("prod"), state.pin("staging")
    match event:
        case events.StagingStarted():
            return _made_stable(state, "staging", staging.released(version), version)
        case events.StepStarted():
            candidate = Candidate(
                version=version, release=release.id, step=event.step, weight=event.weight, fallback=release.fallback
            )
            return _served(_pin(state, "prod", prod.but(candidate=candidate, withdrawal=None)), "prod", version)
        case events.ReleasePromoted():
            state = _version(state, version, promoted_by=release.id, promoted_suite=release.terms.suite.hash)
            return _made_stable(state, "prod", prod.but(candidate=None).released(version), version)
        case events.ReleaseEnded() if release.staged:
            withdrawal = _withdrawal(entry)
            if release.state == "canary":
                prod = prod.but(candidate=None, withdrawal=withdrawal)
                if isinstance(event, events.ReleaseRolledBack):
                    # The version may have been stable earlier. It has now done harm, so it is no rollback target.
                    state = _removed_from_env(state, "prod", prod.without(version), version)
                else:
                    state = _pin(state, "prod", prod)
            undone = staging.undone(version)
            moved = undone.stables() != staging.stables()
            return _removed_from_env(state, "staging", undone.but(withdrawal=withdrawal) if moved else undone, version)
        case _:
            return state


def _move_experiment(state: PromptState, event: events.ExperimentEvent, entry: Entry) -> Experiment:
    if isinstance(event, events.ExperimentStarted):
        plan: dict[str, Any] = {"control": event.control, "design": event.design, "variants": event.variants}
        return Experiment(id=event.experiment, **plan, started_by=entry.actor, started_at=entry.at, entered_at=entry.at)
    experiment = state.experiments[event.experiment]
    match event:
        case events.VariantEvent():
            moved = (_move_variant(v, event, entry) if v.version == event.version else v for v in experiment.variants)
            return experiment.but(variants=tuple(moved))
        case events.ExperimentReviewOpened():
            return experiment.but(state="review", entered_at=entry.at)
        case events.ExperimentWentLive():
            variants = tuple(variant.but(served=variant.ending is None) for variant in experiment.variants)
            return experiment.but(state="running", entered_at=entry.at, live_at=entry.at, variants=variants)
        case events.WinnerFound():
            return experiment.but(announced=event.winner)
        case events.ExperimentEnded():
            return experiment.but(state=event.ending, entered_at=entry.at, reason=event.reason)
        case events.ExperimentConcluded():
            return experiment.but(results=event.results)
    raise TypeError(f"no rule evolves {event.type}")


def _move_variant(variant: Variant, event: events.VariantEvent, entry: Entry) -> Variant:
    match event:
        case events.VariantGateConcluded():
            return variant.but(gate=event.gate)
        case events.VariantApproved():
            return variant.approved_by(entry.actor, entry.at, event.reason)
        case events.VariantApproverWaived():
            return variant.without_approver(event.approver)
        case events.VariantDropped():
            analysis = event.look if isinstance(event, events.VariantWithdrawn) else None
            return variant.but(ending=event.ending, reason=event.reason, look=analysis)
    raise TypeError(f"no rule evolves {event.type}")


def _with_experiment(state: PromptState, experiment: Experiment, entry: Entry) -> PromptState:
    state = state.but(experiments=state.experiments | {experiment.id: experiment})
    if state.open_experiment not in (None, experiment.id):
        return state  # The results of one may be logged after the next has begun.
    if isinstance(entry.event, events.ExperimentWentLive):
        for variant in experiment.served:
            state = _served(state, "prod", variant.version)
    if isinstance(event := entry.event, events.VariantWithdrawn) and event.look is not None:
        # As after a canary, a version that has done harm stops being a rollback target.
        state = _removed_from_env(state, "prod", state.pin("prod").without(event.version), event.version)
    if (prod := state.pin("prod")).split != experiment.split:
        withdrawal = _withdrawal(entry) if prod.split else None
        state = _pin(state, "prod", prod.but(split=experiment.split, withdrawal=withdrawal))
    return state.but(open_experiment=experiment.id if experiment.is_open else None)


def _guards_restored(state: PromptState, event: events.GuardsRestored, entry: Entry) -> PromptState:
    state = _pin(state, "prod", state.pin("prod").but(last_outage=None))
    if not isinstance(event, events.CanaryGuarded):
        return state
    release = state.releases[event.release]
    resumed = release.but(resumed_at=entry.at, time_on_stable=release.time_on_stable + event.time_on_stable)
    return state.but(releases=state.releases | {release.id: resumed})


def _published(state: PromptState, event: events.VersionPublished, entry: Entry) -> PromptState:
    version = Version(
        number=event.version,
        serial=event.serial,
        hash=event.hash,
        content=event.content,
        about=event.about,
        author=entry.actor,
        on_behalf_of=event.on_behalf_of,
        published_at=entry.at,
    )
    return state.but(
        versions=state.versions | {version.number: version}, last_serial=max(state.last_serial, event.serial)
    )


def _started(state: PromptState, event: events.ReleaseStarted, entry: Entry) -> PromptState:
    release = Release(
        id=event.release,
        version=event.version,
        terms=event.terms,
        started_by=entry.actor,
        started_at=entry.at,
        required_at_start=state.requirements_for(event.version),
        entered_at=entry.at,
    )
    return state.but(releases=state.releases | {release.id: release}, open_release=release.id)


def _rolled_back(state: PromptState, event: events.PinRolledBack, entry: Entry) -> PromptState:
    if event.env == "prod":
        line = major_of(event.restored)
        kept = state.requirements.get(line, Requirements()) | state.requirements_for(event.version)
        state = state.but(requirements=state.requirements | {line: kept | state.versions[event.version].requirements})
    pin = state.pin(event.env).rolled_back(event.version, event.restored).but(withdrawal=_withdrawal(entry))
    return _removed_from_env(state, event.env, pin, event.version)


def _withdrawal(entry: Entry) -> Withdrawal:
    match event := entry.event:
        case events.PinRolledBack() | events.ReleaseRolledBack():
            action = f"rolled back {event.version}"
        case events.ReleaseEnded():
            action = f"{event.ending} the release of {event.version}"
        case events.VariantDropped():
            action = f"withdrew the variant {event.version}"
        case events.ExperimentEnded():
            action = f"{event.ending} the experiment {event.experiment}"
        case _:
            raise TypeError(f"{event.type} withdraws nothing")
    return Withdrawal(by=entry.actor, at=entry.at, action=action)


def _made_stable(state: PromptState, env: Env, pin: Pin, number: str) -> PromptState:
    version = state.versions[number]
    if env == "prod":
        state = state.but(requirements=state.requirements | {major_of(number): version.requirements})
    state = _served(_pin(state, env, pin.but(withdrawal=None)), env, number)
    return _version(state, number, stable_in=tuple(sorted({*version.stable_in, env})))


def _served(state: PromptState, env: Env, number: str) -> PromptState:
    return _version(state, number, ever_served_in=tuple(sorted({*state.versions[number].ever_served_in, env})))


def _removed_from_env(state: PromptState, env: Env, pin: Pin, number: str) -> PromptState:
    state = _pin(state, env, pin)
    if number in pin.history:
        return state
    return _version(state, number, stable_in=tuple(e for e in state.versions[number].stable_in if e != env))


def _pin(state: PromptState, env: Env, pin: Pin) -> PromptState:
    return state.but(pins=state.pins | {env: pin})


def _version(state: PromptState, number: str, **changes: Any) -> PromptState:
    return state.but(versions=state.versions | {number: state.versions[number].but(**changes)})
