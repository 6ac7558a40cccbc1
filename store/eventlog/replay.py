"""Replays the log, to rebuild the projections or to verify them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

from sqlalchemy import Table, inspect, select, union
from sqlmodel import Session

from domain.lifecycle.hash_chain import GENESIS
from domain.lifecycle.load_scope import replay_scope
from promptramp import PromptrampError
from store.db import schema
from store.db.database import Database
from store.db.dialects import table_of
from store.db.tables.log import EventRow
from store.db.tables.projections import PROJECTIONS
from store.eventlog import log
from store.eventlog.projections import load_head, load_scope, project
from store.eventlog.scratch import ProjectionRows, prompt_column, rows_of, save_rows, scratch_database

_TABLES = [table_of(model) for model in PROJECTIONS]


class BrokenChain(PromptrampError):
    pass


class ReplayCheck(NamedTuple):
    events: int
    head: str
    problems: list[str]


async def rebuild(database: Database) -> int:
    """Rebuilds the projections from the log, and returns the number of events.

    The replay goes into a scratch database. A prompt's rows depend only on its own stream, so the log's lock is taken
    only to replace the rows of a prompt that differs, one prompt at a time.
    """
    database = database.pool("bulk")
    if await database.read(_missing_tables):
        # Apps must never see the new table half filled.
        return await database.append(rebuild_at_once)
    events, corrections = await database.read(_find_corrections)
    for prompt, rows in corrections.items():
        await database.append(_replace_rows, prompt, rows)
    return events


def rebuild_at_once(session: Session) -> int:
    """Rebuilds every projection in one transaction, and returns the number of events.

    Run this through `Database.append`. Readers see the old rows until the transaction commits.
    """
    for table in _TABLES:
        table.create(session.connection(), checkfirst=True)
        session.connection().execute(table.delete())
    return _replay(session, into=session)[0]


def verify(session: Session) -> ReplayCheck:
    """Checks the hash chain, and compares the projections with a replay of the log.

    The replay goes into a scratch database, so it takes no lock and its memory use stays constant.
    """
    try:
        with scratch_database() as scratch:
            events, head = _replay(session, into=scratch)
            differences = (_first_difference(table, session, scratch) for table in _TABLES)
            return ReplayCheck(events, head, [problem for problem in differences if problem])
    except BrokenChain as broken:
        last = log.head(session)
        return ReplayCheck(last.seq if last else 0, last.hash if last else GENESIS, [str(broken)])


def _missing_tables(session: Session) -> set[str]:
    return {table.name for table in _TABLES} - set(inspect(session.connection()).get_table_names())


def _find_corrections(session: Session) -> tuple[int, dict[str, ProjectionRows]]:
    """Returns the number of events, and the right rows for each prompt whose stored rows differ from a replay."""
    named = union(*(select(prompt_column(table)) for table in _TABLES))
    with scratch_database() as scratch:
        events, _ = _replay(session, into=scratch)
        prompts = sorted({*session.scalars(named), *scratch.scalars(named)})
        replayed = ((prompt, rows_of(scratch, [prompt])) for prompt in prompts)
        return events, {prompt: rows for prompt, rows in replayed if not _is_stored(session, prompt, rows)}


def _is_stored(session: Session, prompt: str, rows: ProjectionRows) -> bool:
    try:
        return rows_of(session, [prompt]) == rows
    except ValueError:  # SQLite lets a column of times or JSON hold any text.
        return False


def _replace_rows(session: Session, prompt: str, rows: ProjectionRows) -> None:
    """Stores a prompt's replayed rows, and projects the events that were appended since the replay."""
    schema.require_newest(session)
    for table in _TABLES:
        session.connection().execute(table.delete().where(prompt_column(table) == prompt))
    save_rows(session, rows)
    for events in log.stream(session, prompt, after=load_head(session, prompt)[1]):
        _project(session, prompt, events)


def _replay(source: Session, into: Session) -> tuple[int, str]:
    events, head = 0, GENESIS
    for batch in _checked_batches(source):
        events, head = batch[-1].seq, batch[-1].hash
        for prompt, rows in _by_prompt(batch).items():
            _project(into, prompt, rows)
    return events, head


def _project(session: Session, prompt: str, rows: Sequence[EventRow]) -> None:
    scope = replay_scope(log.decode(row).event for row in rows)
    project(session, load_scope(session, load_head(session, prompt)[0], scope), rows)


def _checked_batches(session: Session) -> Iterator[Sequence[EventRow]]:
    events, head = 0, GENESIS
    for batch in log.batches(session):
        for row in batch:
            events += 1
            if row.seq != events:
                raise BrokenChain(f"Event {events} is missing from the log. Restore the database from a backup.")
            if (head := log.record(row).link(head)) != row.hash:
                raise BrokenChain(f"Event {row.seq} does not match its hash. Restore the database from a backup.")
        yield batch


def _by_prompt(batch: Sequence[EventRow]) -> dict[str, list[EventRow]]:
    streams = defaultdict(list)
    for row in batch:
        streams[row.prompt].append(row)
    return streams


def _first_difference(table: Table, stored: Session, replayed: Session) -> str | None:
    advice = "`promptramp rebuild` mends it."
    if table.name in _missing_tables(stored):
        return f"The projection {table.name} is missing. {advice}"
    for actual, expected in zip_longest(_rows(table, stored), _rows(table, replayed)):
        if actual != expected:
            key = " ".join(str((expected or actual)._mapping[column]) for column in table.primary_key)
            return f"The projection {table.name} differs from the log at {key}. {advice}"
    return None


def _rows(table: Table, session: Session) -> Iterator[Any]:
    query = select(table).order_by(*table.primary_key).execution_options(yield_per=500)
    with session.connection().execute(query) as rows:
        yield from rows
