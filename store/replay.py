"""Replaying the log: to rebuild the projections, or to check them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from sqlalchemy import Table, create_engine, inspect, select
from sqlmodel import Session

from domain.chain import GENESIS
from domain.scope import replay_scope
from promptramp import PromptrampError
from store import log
from store.projections import load_head, load_scope, project
from store.sql import table_of
from store.tables.log import EventRow
from store.tables.projections import PROJECTIONS

_TABLES = [table_of(model) for model in PROJECTIONS]


class BrokenChain(PromptrampError):
    pass


class Verification(NamedTuple):
    events: int
    head: str
    problems: list[str]


def rebuild(session: Session) -> int:
    """Run it through `Database.append`. Readers see the old rows until it commits. Gives the number of events."""
    for table in _TABLES:
        table.create(session.connection(), checkfirst=True)
        session.connection().execute(table.delete())
    return _replay(session, into=session)[0]


def verify(session: Session) -> Verification:
    """Replays into a scratch database, so that it takes no lock and its memory stays flat."""
    with TemporaryDirectory() as folder:
        engine = create_engine(f"sqlite:///{folder}/replay.db")
        try:
            with Session(engine) as scratch:
                for table in _TABLES:
                    table.create(scratch.connection())
                events, head = _replay(session, into=scratch)
                differences = (_difference(table, session, scratch) for table in _TABLES)
                return Verification(events, head, [problem for problem in differences if problem])
        except BrokenChain as broken:
            last = log.head(session)
            return Verification(last.seq if last else 0, last.hash if last else GENESIS, [str(broken)])
        finally:
            engine.dispose()


def _replay(source: Session, into: Session) -> tuple[int, str]:
    events, head = 0, GENESIS
    for batch in log.batches(source):
        for row in batch:
            events += 1
            if row.seq != events:
                raise BrokenChain(f"Event {events} is missing from the log. Restore the database from a backup.")
            if (head := log.record(row).link(head)) != row.hash:
                raise BrokenChain(f"Event {row.seq} does not match its hash. Restore the database from a backup.")
        for prompt, rows in _by_prompt(batch).items():
            scope = replay_scope(log.decode(row).event for row in rows)
            project(into, load_scope(into, load_head(into, prompt)[0], scope), rows)
    return events, head


def _by_prompt(batch: Sequence[EventRow]) -> dict[str, list[EventRow]]:
    streams = defaultdict(list)
    for row in batch:
        streams[row.prompt].append(row)
    return streams


def _difference(table: Table, stored: Session, replayed: Session) -> str | None:
    advice = "`promptramp rebuild` mends it."
    if not inspect(stored.connection()).has_table(table.name):
        return f"The projection {table.name} is missing. {advice}"
    for ours, theirs in zip_longest(_rows(table, stored), _rows(table, replayed)):
        if ours != theirs:
            key = " ".join(str((theirs or ours)._mapping[column]) for column in table.primary_key)
            return f"The projection {table.name} differs from the log at {key}. {advice}"
    return None


def _rows(table: Table, session: Session) -> Iterator[Any]:
    query = select(table).order_by(*table.primary_key).execution_options(yield_per=500)
    with session.connection().execute(query) as rows:
        yield from rows
