"""Executes commands. Every change takes this path: load, decide, append, project."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from sqlmodel import Session

from domain.common.names import WORKFLOW
from domain.lifecycle.commands import Command, ExperimentCommand, ReleaseCommand
from domain.lifecycle.decide import decide
from domain.lifecycle.events import Event, ExperimentEnded, ExperimentEvent, ReleaseEvent
from domain.lifecycle.load_scope import command_scope, replay_scope
from domain.lifecycle.state import PromptState
from store.db import clock, schema
from store.eventlog import log, signal_outbox
from store.eventlog.projections import load_head, load_scope, project


class CommandResult(NamedTuple):
    events: Sequence[Event]
    """Empty when there was nothing to change."""
    state: PromptState
    """The state after the events, with only the versions and releases that the command could touch."""


def execute(session: Session, prompt: str, command: Command, key: str) -> CommandResult:
    """Decides a command, appends its events and updates the projections. Run this through `Database.append`.

    `key` makes the command idempotent: a repeat appends nothing, and returns the first attempt's events.
    """
    # Checked under the lock that migrations also take, so a process that outlives an upgrade appends nothing.
    schema.require_newest(session)
    state, position = load_head(session, prompt)
    if earlier := [log.decode(row).event for row in log.appended_with(session, key)]:
        return CommandResult(earlier, load_scope(session, state, replay_scope(earlier)))

    state = load_scope(session, state, command_scope(state, command))
    events = decide(state, command)
    if not events:
        return CommandResult(events, state)
    rows = log.append(session, prompt, position, events, actor=command.by, at=command.at, key=key)
    signal_outbox.enqueue(session, _subjects_to_signal(state, command, events))
    return CommandResult(events, project(session, state, rows))


def dated_now(session: Session, command: Command) -> Command:
    """Returns the command with the database's time, which does not depend on the process that took the request."""
    return replace(command, at=clock.now(session))


def dry_run(session: Session, prompt: str, command: Command) -> CommandResult:
    """Returns the events that the command would cause now, and the state before them. No lock is needed."""
    state = state_for(session, prompt, command)
    return CommandResult(decide(state, command), state)


def state_for(session: Session, prompt: str, command: Command) -> PromptState:
    head, _ = load_head(session, prompt)
    return load_scope(session, head, command_scope(head, command))


def _subjects_to_signal(state: PromptState, command: Command, events: Sequence[Event]) -> set[str]:
    """Returns the releases and experiments that the events affect, except any whose own workflow sent the command."""
    named = {event.release for event in events if isinstance(event, ReleaseEvent)}
    named |= {event.experiment for event in events if isinstance(event, ExperimentEvent)}
    if state.open_release and any(isinstance(event, ExperimentEnded) for event in events):
        named.add(state.open_release)  # The release may be waiting in staging for the experiment to end.
    if command.by == WORKFLOW and isinstance(command, ReleaseCommand | ExperimentCommand):
        named.discard(command.release if isinstance(command, ReleaseCommand) else command.experiment)
    return named
