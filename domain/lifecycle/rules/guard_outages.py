"""Logs that a live canary or experiment lost its guards, and that they are back."""

from datetime import timedelta

from domain.lifecycle import events
from domain.lifecycle.commands import RecordGuardsLost, RecordGuardsRestored
from domain.lifecycle.events import Event
from domain.lifecycle.rules._shared import about
from domain.lifecycle.state import PromptState


def record_lost(state: PromptState, command: RecordGuardsLost) -> list[Event]:
    pin, outage = state.pin("prod"), command.outage
    # Every API process detects the same outage, so only the first to say so logs it.
    if pin.subject != outage.subject or (pin.outage and pin.outage.fell_back == outage.fell_back):
        return []
    facts = outage.model_dump(exclude={"subject"})
    if pin.candidate:
        return [events.CanaryUnguarded(**about(state.release(outage.subject)), **facts)]
    return [events.ExperimentUnguarded(experiment=outage.subject, **facts)]


def record_restored(state: PromptState, command: RecordGuardsRestored) -> list[Event]:
    pin, outage = state.pin("prod"), command.outage
    if pin.outage != outage:
        return []
    if pin.candidate is None:
        return [events.ExperimentGuarded(experiment=outage.subject)]
    release = state.release(outage.subject)
    on_stable = command.at - max(outage.detected_at, release.entered_at) if outage.fell_back else timedelta(0)
    return [events.CanaryGuarded(**about(release), time_on_stable=max(on_stable, timedelta(0)))]
