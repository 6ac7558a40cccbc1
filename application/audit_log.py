"""Reads, searches and verifies the event log, and rebuilds its projections."""

import asyncio
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self
from weakref import WeakKeyDictionary

from pydantic import BaseModel

from application.context import Context
from domain.common.timestamps import parse_moment
from domain.lifecycle.events import Entry
from domain.lifecycle.hash_chain import Record
from store.db.database import Database
from store.db.tables.log import EventRow
from store.eventlog import log, replay
from store.registry import audit, catalog


class EventView(BaseModel):
    seq: int
    type: str
    schema_version: int
    prompt: str
    actor: str
    at: datetime
    reason: str
    override: bool
    data: dict[str, Any]
    hash: str

    @classmethod
    def of(cls, row: EventRow) -> Self:
        data = json.loads(row.data)
        return cls.model_validate(
            row.model_dump() | {"reason": data.pop("reason"), "override": data.pop("override"), "data": data}
        )


class Verification(BaseModel):
    ok: bool
    events: int
    head: str
    problems: list[str]


class Rebuilt(BaseModel):
    events: int


class _Verifier:
    """Runs one verification at a time. The requests that arrive during a run share the next run."""

    def __init__(self) -> None:
        self._lock, self._runs_started = asyncio.Lock(), 0
        self._last: tuple[int, replay.ReplayCheck] | None = None

    async def verify(self, database: Database) -> replay.ReplayCheck:
        started_before = self._runs_started
        async with self._lock:
            if self._last is None or self._last[0] <= started_before:
                self._runs_started += 1
                self._last = self._runs_started, await database.read(replay.verify)
            return self._last[1]


_verifiers: WeakKeyDictionary[Database, _Verifier] = WeakKeyDictionary()


async def read_log(context: Context, prompt: str | None = None, after: int = 0, limit: int = 1000) -> list[EventView]:
    if prompt is not None:
        context.caller.require_prompt(prompt)
        await context.database.read(catalog.prompt, prompt)
    rows = await context.database.read(log.read, prompt, after, limit, context.caller.prefix)
    return [EventView.of(row) for row in rows]


async def read_records(context: Context, after: int = 0, limit: int = 200) -> list[Record]:
    context.caller.require_no_limits()
    return [log.record(row) for row in await context.database.read(log.read, None, after, limit)]


async def verify(context: Context) -> Verification:
    context.caller.require_no_limits()
    database = context.database.pool("bulk")
    found = await _verifiers.setdefault(database, _Verifier()).verify(database)
    return Verification(ok=not found.problems, **found._asdict())


async def rebuild(context: Context) -> Rebuilt:
    context.caller.require_no_limits()
    return Rebuilt(events=await replay.rebuild(context.database))


@dataclass(frozen=True)
class LogSearch:
    """Filters for the log, as a person typed them."""

    prompt: str = ""
    actor: str = ""
    type: str = ""
    since: str = ""
    until: str = ""
    overrides: bool = False

    async def event_filter(self, context: Context) -> audit.EventFilter:
        """Parse the filters, and restrict them to the prompts that the caller may read."""
        if prompt := self.prompt.strip().lower():
            context.caller.require_prompt(prompt)
        now = await context.now()
        since, until = (parse_moment(text, now) if text.strip() else None for text in (self.since, self.until))
        if until and re.fullmatch(r"\d{4}-\d\d-\d\d", self.until.strip()):
            until = until.replace(hour=23, minute=59, second=59, microsecond=999_999)  # all of the last day
        actor = self.actor.strip().lower()
        return audit.EventFilter(context.caller.prefix, prompt, actor, self.type, since, until, self.overrides)


async def search_events(context: Context, wanted: audit.EventFilter, before: int | None, limit: int) -> list[EventView]:
    """Read matching events, newest first. `wanted` comes from `LogSearch.event_filter`, which checks the caller."""
    return await context.database.read(
        lambda session: [EventView.of(row) for row in audit.events(session, wanted, before, limit)]
    )


async def history_of(context: Context, prompt: str, release_or_experiment: str) -> Sequence[Entry]:
    context.caller.require_prompt(prompt)
    return await context.database.read(audit.history, prompt, release_or_experiment)
