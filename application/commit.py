"""Commits commands to the log, wakes this process's listeners, and reports the new events to telemetry."""

from collections.abc import Callable, Sequence

from sqlmodel import Session

from adapters import telemetry
from domain.lifecycle.commands import Command
from store.change_notifier import ChangeNotifier
from store.db.database import Database
from store.eventlog import command_handler
from store.eventlog.command_handler import CommandResult


async def execute(
    database: Database, notifier: ChangeNotifier, prompt: str, command: Command, idempotency_key: str
) -> CommandResult:
    """Commit one command."""

    def handle(session: Session) -> list[CommandResult]:
        return [command_handler.execute(session, prompt, command, idempotency_key)]

    (result,) = await commit(database, notifier, command.by, handle)
    return result


async def commit(
    database: Database, notifier: ChangeNotifier, actor: str, handle: Callable[[Session], Sequence[CommandResult]]
) -> Sequence[CommandResult]:
    """Commit all the commands that `handle` executes, in one transaction under the log's lock."""
    results = await database.append(handle)
    notifier.announce_append()
    for result in results:
        telemetry.record_events(result.state.name, result.events, actor)
    return results
