"""Executes many commands without the log's lock, and then commits them all in one short transaction.

The commands run through `command_handler`, against a scratch copy of their prompts' projections. Under the lock, what
remains is to check that the streams have not moved, chain the events' hashes, and insert the rows.
"""

import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from sqlalchemy import select, text
from sqlmodel import Session, col

from domain.common.errors import Conflict, Refused
from domain.lifecycle.commands import Command
from store.db import schema
from store.db.dialects import Row, table_of
from store.db.locks import give_way
from store.db.tables.log import EventRow
from store.db.tables.operation import PendingSignalRow
from store.db.tables.projections import PromptRow
from store.eventlog import command_handler, log, signal_outbox
from store.eventlog.command_handler import CommandResult
from store.eventlog.scratch import ProjectionRows, batches, prompt_column, rows_of, save_rows, scratch_database

_SEQ_COLUMNS = ("seq", "started_seq")


class StalePlan(Conflict):
    """A prompt changed after its commands were staged, in a way that changes their outcome."""


class _Executed(NamedTuple):
    prompt: str
    command: Command
    result: CommandResult


@dataclass(frozen=True)
class StagedCommands:
    executed: Sequence[_Executed]
    positions: dict[str, int]
    """The length of each stream when it was copied."""
    events: dict[int, EventRow]
    """Keyed by the provisional `seq`, which the projections' rows also use."""
    rows: ProjectionRows
    signals: Sequence[str]

    def commit(self, session: Session) -> list[CommandResult]:
        """Appends all the events, or raises `StalePlan`. Run this through `Database.append`, in the bulk pool."""
        schema.require_newest(session)
        now = _positions(session, list(self.positions))
        moved = {prompt for prompt, position in self.positions.items() if now[prompt] != position}
        self._execute_again(session, moved)
        last = log.head(session)
        for batch in batches([row for row in self.events.values() if row.prompt not in moved]):
            give_way(session)
            log.insert_after(session, last, batch)
            last = batch[-1]
        for model, rows in self.rows.items():
            owner = prompt_column(table_of(model)).name
            save_rows(session, {model: [self._with_final_seq(row) for row in rows if row[owner] not in moved]})
        for subjects in batches(self.signals):
            give_way(session)
            signal_outbox.enqueue(session, subjects)
        return [executed.result for executed in self.executed]

    def _execute_again(self, session: Session, moved: set[str]) -> None:
        """Executes the moved prompts' commands on the real log, so that a busy canary does not force a new plan."""
        for prompt, command, staged in self.executed:
            if prompt in moved:
                give_way(session)
                try:
                    events = command_handler.execute(session, prompt, command, secrets.token_hex(32)).events
                except Refused:
                    events = None
                if events != staged.events:
                    raise StalePlan(f"{prompt} changed meanwhile, so nothing was published. Try again.")

    def _with_final_seq(self, row: Row) -> Row:
        staged = (name for name in _SEQ_COLUMNS if row.get(name) in self.events)
        return {**row, **{name: self.events[row[name]].seq for name in staged}}


class Staging:
    def __init__(self, source: Session, scratch: Session, prompts: Sequence[str]) -> None:
        self._source, self.session = source, scratch
        """`session` reads the prompts as the staged commands have left them."""
        self._positions, self._copied = _positions(source, prompts), rows_of(source, prompts)
        self._executed: list[_Executed] = []
        save_rows(scratch, self._copied)
        revision = text("CREATE TABLE alembic_version AS SELECT :revision AS version_num")
        scratch.connection().execute(revision, {"revision": schema.known_revisions()[0]})
        # With the head copied, a provisional `seq` cannot equal one that a copied row refers to.
        if head := log.head(source):
            scratch.add(EventRow(**head.model_dump()))
        self._copied_up_to = head.seq if head else 0

    def execute(self, prompt: str, command: Command) -> CommandResult:
        command = command_handler.dated_now(self._source, command)
        result = command_handler.execute(self.session, prompt, command, secrets.token_hex(32))
        self._executed.append(_Executed(prompt, command, result))
        return result

    def finish(self) -> StagedCommands:
        positions = {executed.prompt: self._positions[executed.prompt] for executed in self._executed}
        new_events = select(table_of(EventRow)).where(col(EventRow.seq) > self._copied_up_to).order_by("seq")
        events = {row.seq: EventRow(**row._mapping) for row in self.session.connection().execute(new_events)}
        changed: ProjectionRows = {}
        for model, rows in rows_of(self.session, list(positions)).items():
            key = table_of(model).primary_key.columns.keys()
            before = {tuple(row[name] for name in key): row for row in self._copied[model]}
            changed[model] = [row for row in rows if row != before.get(tuple(row[name] for name in key))]
        return StagedCommands(self._executed, positions, events, changed, signal_outbox.pending(self.session))


@contextmanager
def staging(source: Session, prompts: Iterable[str]) -> Iterator[Staging]:
    """Yields a copy of the prompts from the snapshot `source`. Name every prompt that will be read or changed."""
    with scratch_database(EventRow, PendingSignalRow) as scratch:
        yield Staging(source, scratch, sorted(set(prompts)))


def _positions(session: Session, prompts: Sequence[str]) -> dict[str, int]:
    positions, query = dict.fromkeys(prompts, 0), select(col(PromptRow.name), col(PromptRow.position))
    for names in batches(prompts):
        give_way(session)
        positions.update(session.connection().execute(query.where(col(PromptRow.name).in_(names))).all())
    return positions
