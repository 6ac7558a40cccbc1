"""The context that every workflow step takes: the database, a clock, and a way to execute the workflow's commands."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, Self, TypedDict
from uuid import uuid4

from adapters import telemetry
from application.commit import execute
from application.steps.payloads import WorkflowKey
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
from store.db import clock as database_clock
from store.db.database import Database
from store.eventlog import command_handler
from store.registry import catalog, experiments

Clock = Callable[[], Awaitable[datetime]]
Condition = Callable[[], Awaitable[bool]]

_verdicts = telemetry.meter.create_counter("promptramp.verdicts", "{verdict}", "Verdicts that were logged.")


class ReleaseStamp(TypedDict):
    release: str
    by: str
    at: datetime


class ExperimentStamp(TypedDict):
    experiment: str
    by: str
    at: datetime


@dataclass(frozen=True)
class ActivityContext:
    database: Database
    notifier: ChangeNotifier
    clock: Clock | None = None
    """Replaces the database's clock, so that a test can skip time."""

    def for_analysis(self) -> Self:
        """Return the context on the analyses' pool, where no gate, shadow run or retention can hold up a guard."""
        return replace(self, database=self.database.pool("analysis"))

    async def now(self) -> datetime:
        return await (self.clock() if self.clock else self.database.pool("urgent").read(database_clock.now))

    async def release(self, key: WorkflowKey) -> Release:
        return (await self.database.read(catalog.release, key.id)).release

    async def stamp(self, key: WorkflowKey) -> ReleaseStamp:
        return {"release": key.id, "by": WORKFLOW, "at": await self.now()}

    async def experiment(self, key: WorkflowKey) -> Experiment:
        return (await self.database.read(experiments.find, key.id)).experiment

    async def experiment_stamp(self, key: WorkflowKey) -> ExperimentStamp:
        return {"experiment": key.id, "by": WORKFLOW, "at": await self.now()}

    async def execute(self, prompt: str, command: Command) -> bool:
        """Execute a workflow's command. Return whether the state has changed, by this command or an earlier one.

        A workflow's command names the state that it acts on, so `decide` refuses a repeated or late command.
        """
        database = self.database.pool("urgent")
        with suppress(Conflict):
            # Most analyses change nothing, and a rollback must not wait behind them for the log's lock.
            if not (await database.read(command_handler.dry_run, prompt, command)).events:
                return False
            for event in (await execute(database, self.notifier, prompt, command, uuid4().hex, keep_time=True)).events:
                _count_verdict(event)
        return True

    async def while_in(self, key: WorkflowKey, stage: Stage, work: Coroutine[Any, Any, None]) -> None:
        """Run `work`, and cancel it if the release leaves the stage, so that an abort stops the spending."""

        async def is_in_stage() -> bool:
            return (await self.release(key)).state == stage

        await self.as_long_as(key, is_in_stage, work)

    async def as_long_as(self, key: WorkflowKey, condition: Condition, work: Coroutine[Any, Any, None]) -> None:
        """Run `work`, and cancel it if a change to the prompt's log makes the condition false."""
        tasks = [asyncio.create_task(work), asyncio.create_task(self._wait_until_false(key, condition))]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _wait_until_false(self, key: WorkflowKey, condition: Condition) -> None:
        with self.notifier.subscribe(key.prompt) as changed:
            while await condition():
                await changed.wait()
                changed.clear()


def _count_verdict(event: Event) -> None:
    match event:
        case GateConcluded(gate=gate) | VariantGateConcluded(gate=gate):
            _verdicts.add(1, {"judge": "gate", "verdict": gate.verdict})
        case ShadowConcluded(shadow=shadow):
            _verdicts.add(1, {"judge": "shadow", "verdict": shadow.verdict})
        case CanaryAnalyzed(look=analysis) | WatchEnded(look=analysis) if analysis is not None:
            _verdicts.add(1, {"judge": "canary", "verdict": analysis.verdict})
