"""The rules for the watch after promotion: guards with limits keep running, and a breach rolls prod back."""

from collections.abc import Sequence

from domain.common.durations import format_duration
from domain.common.errors import Conflict
from domain.lifecycle import events
from domain.lifecycle.commands import ApplyWatchAnalysis, RollBack
from domain.lifecycle.events import Event, WatchEnded, WatchStarted
from domain.lifecycle.rules._shared import about, release_in
from domain.lifecycle.rules.pin_and_rollback import roll_back
from domain.lifecycle.state import PromptState
from promptramp._core.routing import major_of


def with_watches(state: PromptState, decided: Sequence[Event]) -> list[Event]:
    """Adds watch events: any move forward in prod ends the current watch, and a promotion starts a new watch."""
    cause = next(filter(None, map(_supersedes, decided)), None)
    ended = [WatchEnded(**about(state.release(state.watched)), reason=cause)] if cause and state.watched else []
    promoted = [state.release(event.release) for event in decided if isinstance(event, events.ReleasePromoted)]
    started = [
        WatchStarted(**about(release), reason=f"its limits are watched for {format_duration(length)}")
        for release in promoted
        # A first release has nothing to go back to.
        if (length := release.terms.policy.canary.watch) and state.pin("prod").stable(major_of(release.version))
    ]
    return [*ended, *decided, *started]


def _supersedes(event: Event) -> str | None:
    match event:
        case events.StepStarted():
            return f"the canary of {event.version} started"
        case events.ReleasePromoted() | events.PinSet(env="prod"):
            return f"prod moved to {event.version}"
        case _:
            return None


def apply_watch_analysis(state: PromptState, command: ApplyWatchAnalysis) -> list[Event]:
    release, analysis = release_in(state, command.release, ("prod",), "watch"), command.analysis
    if release.watch_until is None:
        return []
    if release.version not in state.pin("prod").stables():
        return [WatchEnded(**about(release), reason="prod no longer serves it")]
    if analysis.verdict != "breach":
        over = command.at >= release.watch_until
        return [WatchEnded(**about(release), look=analysis, reason=analysis.summary)] if over else []
    reason = f"rolled back by the watch: {analysis.summary}"
    undo = RollBack(
        by=command.by, at=command.at, reason=reason, expected=release.version, major=major_of(release.version)
    )
    try:
        return [WatchEnded(**about(release), look=analysis, reason=analysis.summary), *roll_back(state, undo)]
    except Conflict as refusal:
        return [WatchEnded(**about(release), look=analysis, reason=f"{analysis.summary}. {refusal}")]
