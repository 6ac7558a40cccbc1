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
from domain.common.errors import Conflict
from domain.common.names import WORKFLOW
from domain.lifecycle.commands import Command
from domain.lifecycle.events import (
    CanaryAnalyzed,
    Event,
    GateConcluded,
    ShadowConcluded,
    VariantGateConcluded,
    WatchEnded,
)
from domain.lifecycle.state import Experiment, Release, Stage
from store.change_notifier import ChangeNotifier
from store.db.database import Database
from store.eventlog import command_handler
from store.registry import catalog, experiments

Clock = Callable[[], Awaitable[datetime]]
Condition = Callable[[], Awaitable[bool]]

HEARTBEAT_SECONDS = 2

_verdicts = telemetry.meter.create_counter("promptramp.verdicts", "{verdict}", "Verdicts that were logged.")


@dataclass(frozen=True)
class WorkflowKey:
    """All that a workflow knows of its release or experiment."""

    prompt: str
    id: str


class Stamp(TypedDict):
    release: str
    by: str
    at: datetime


class ExperimentStamp(TypedDict):
    experiment: str
    by: str
    at: datetime


async def wall_clock() -> datetime:
    return datetime.now(UTC)


@dataclass(frozen=True)
class ActivityContext:
    database: Database
    notifier: ChangeNotifier
    now: Clock = wall_clock

    async def release(self, key: WorkflowKey) -> Release:
        return (await self.database.read(catalog.release, key.id)).release

    async def stamp(self, key: WorkflowKey) -> Stamp:
        return {"release": key.id, "by": WORKFLOW, "at": await self.now()}

    async def experiment(self, key: WorkflowKey) -> Experiment:
        return (await self.database.read(experiments.find, key.id)).experiment

    async def experiment_stamp(self, key: WorkflowKey) -> ExperimentStamp:
        return {"experiment": key.id, "by": WORKFLOW, "at": await self.now()}

    async def execute(self, prompt: str, command: Command) -> bool:
        """Whether things have moved on, by this command or by one that got there first.

        A workflow's command names the state that it acts on, so a repeated or late one is refused.
        """
        with suppress(Conflict):
            # Most looks change nothing, and a rollback must not wait behind them for the log's lock.
            if not (await self.database.read(command_handler.dry_run, prompt, command)).events:
                return False
            outcome = await self.database.append(command_handler.execute, prompt, command, uuid4().hex)
            self.notifier.announce_append()
            telemetry.report(prompt, outcome.events, command.by)
            for event in outcome.events:
                _count_verdict(event)
        return True

    async def while_in(self, key: WorkflowKey, stage: Stage, work: Coroutine[Any, Any, None]) -> None:
        """Does the work, but drops it once the release has left the stage: an abort stops the spending."""

        async def is_there() -> bool:
            return (await self.release(key)).state == stage

        await self.as_long_as(key, is_there, work)

    async def as_long_as(self, key: WorkflowKey, wanted: Condition, work: Coroutine[Any, Any, None]) -> None:
        tasks = [asyncio.create_task(work), asyncio.create_task(self._until_not(key, wanted))]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _until_not(self, key: WorkflowKey, wanted: Condition) -> None:
        with self.notifier.subscribe(key.prompt) as news:
            while await wanted():
                await news.wait()
                news.clear()


def _count_verdict(event: Event) -> None:
    match event:
        case GateConcluded(gate=gate) | VariantGateConcluded(gate=gate):
            _verdicts.add(1, {"judge": "gate", "verdict": gate.verdict})
        case ShadowConcluded(shadow=shadow):
            _verdicts.add(1, {"judge": "shadow", "verdict": shadow.verdict})
        case CanaryAnalyzed(look=look) | WatchEnded(look=look) if look is not None:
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
