"""The rules for the watch after promotion: guards with limits keep running, and a breach rolls prod back."""

from collections.abc import Sequence

from domain.common.durations import format_duration
from domain.common.errors import Conflict
from domain.lifecycle import events
from domain.lifecycle.commands import ApplyWatchAnalysis, RollBack
from domain.lifecycle.events import Event, WatchEnded, WatchStarted
from domain.lifecycle.rules._shared import about, release_in
from domain.lifecycle.rules.pin_and_rollback import move_stable_back
from domain.lifecycle.state import PromptState, Release
from promptramp._core.routing import major_of

_Move = events.StepStarted | events.ReleasePromoted | events.PinSet


def with_watches(state: PromptState, decided: Sequence[Event]) -> list[Event]:
    """Adds watch events: a move forward on a major line ends that line's watch, and a promotion starts a new watch."""
    moves = [event for event in decided if isinstance(event, _Move)]
    ended = [
        WatchEnded(**about(state.release(watched)), reason=cause)
        for move in moves
        for watched in state.watched
        if (cause := _why_superseded(state, state.release(watched), move))
    ]
    promoted = [state.release(event.release) for event in decided if isinstance(event, events.ReleasePromoted)]
    started = [
        WatchStarted(**about(release), reason=f"its limits are watched for {format_duration(length)}")
        for release in promoted
        # A first release has nothing to go back to.
        if (length := release.terms.policy.canary.watch) and state.pin("prod").stable(major_of(release.version))
    ]
    return [*ended, *decided, *started]


def _why_superseded(state: PromptState, watched: Release, move: _Move) -> str | None:
    on_its_line = major_of(move.version) == major_of(watched.version)
    match move:
        case events.StepStarted() if on_its_line:
            return f"the canary of {move.version} started"
        case events.ReleasePromoted() if on_its_line:
            return f"prod moved to {move.version}"
        case events.PinSet(env="prod") if watched.version not in state.pin("prod").overridden(move.version).stables():
            return f"prod moved to {move.version}"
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
    try:
        # Not `roll_back`, which would withdraw a candidate on another line instead.
        undone = move_stable_back(state, RollBack(by=command.by, at=command.at), release.version, reason)
        return [WatchEnded(**about(release), look=analysis, reason=analysis.summary), *undone]
    except Conflict as refusal:
        return [WatchEnded(**about(release), look=analysis, reason=f"{analysis.summary}. {refusal}")]
