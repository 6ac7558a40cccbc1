"""The log, as activities use it."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, TypedDict
from uuid import uuid4

from temporalio import activity

from adapters import telemetry
from domain.commands import Command
from domain.events import CanaryJudged, Event, GateConcluded, ShadowConcluded, WatchEnded
from domain.names import WORKFLOW
from domain.refusals import Conflict
from domain.state import Release, Stage
from store import catalog, streams
from store.database import Database
from store.tail import Tail

Clock = Callable[[], Awaitable[datetime]]

HEARTBEAT_SECONDS = 2

_verdicts = telemetry.meter.create_counter("promptramp.verdicts", "{verdict}", "Verdicts that were logged.")


@dataclass(frozen=True)
class ReleaseKey:
    """All that a workflow knows of its release."""

    prompt: str
    id: str


class Stamp(TypedDict):
    release: str
    by: str
    at: datetime


async def wall_clock() -> datetime:
    return datetime.now(UTC)


@dataclass(frozen=True)
class Ledger:
    database: Database
    tail: Tail
    now: Clock = wall_clock

    async def release(self, key: ReleaseKey) -> Release:
        return (await self.database.read(catalog.release, key.id)).release

    async def stamp(self, key: ReleaseKey) -> Stamp:
        return {"release": key.id, "by": WORKFLOW, "at": await self.now()}

    async def execute(self, prompt: str, command: Command) -> None:
        """A workflow's command names the state that it acts on, so a repeated or late one changes nothing."""
        with suppress(Conflict):
            outcome = await self.database.append(streams.execute, prompt, command, uuid4().hex)
            telemetry.report(prompt, outcome.events, command.by)
            for event in outcome.events:
                _count_verdict(event)
            if outcome.events:
                self.tail.poke()

    async def while_in(self, key: ReleaseKey, stage: Stage, work: Coroutine[Any, Any, None]) -> None:
        """Does the work, but drops it once the release has left the stage: an abort stops the spending."""
        tasks = [asyncio.create_task(work), asyncio.create_task(self._has_left(key, stage))]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _has_left(self, key: ReleaseKey, stage: Stage) -> None:
        with self.tail.following(key.prompt) as news:
            while (await self.release(key)).state == stage:
                await news.wait()
                news.clear()


def _count_verdict(event: Event) -> None:
    match event:
        case GateConcluded(gate=gate):
            _verdicts.add(1, {"judge": "gate", "verdict": gate.verdict})
        case ShadowConcluded(shadow=shadow):
            _verdicts.add(1, {"judge": "shadow", "verdict": shadow.verdict})
        case CanaryJudged(look=look) | WatchEnded(look=look) if look is not None:
            _verdicts.add(1, {"judge": "canary", "verdict": look.verdict})


@asynccontextmanager
async def heartbeating() -> AsyncIterator[None]:
    """Tells Temporal that this worker is alive. When it is not, another takes the activity over."""

    async def beat() -> None:
        while True:
            activity.heartbeat()
            await asyncio.sleep(HEARTBEAT_SECONDS)

    beating = asyncio.create_task(beat())
    try:
        yield
    finally:
        beating.cancel()
