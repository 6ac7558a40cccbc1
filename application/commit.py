"""Commits commands to the log, wakes this process's listeners, and reports the new events to telemetry."""

from collections.abc import Callable, Sequence

from sqlmodel import Session

from adapters import telemetry
from domain.lifecycle.commands import Abort, Command, Pause, RollBack, StopExperiment
from store.change_notifier import ChangeNotifier
from store.db.database import Database, time_limit
from store.eventlog import command_handler
from store.eventlog.command_handler import CommandResult


async def execute(
    database: Database,
    notifier: ChangeNotifier,
    prompt: str,
    command: Command,
    idempotency_key: str,
    keep_time: bool = False,
) -> CommandResult:
    """Commit one command, dated by the database's clock once it has the log's lock.

    `keep_time` is for a command that already has the database's time, and whose content depends on that time.
    """

    def handle(session: Session) -> list[CommandResult]:
        dated = command if keep_time else command_handler.dated_now(session, command)
        return [command_handler.execute(session, prompt, dated, idempotency_key)]

    if isinstance(command, RollBack | Abort | Pause | StopExperiment):
        database = database.pool("stops")
    async with time_limit():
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
