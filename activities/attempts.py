"""Runs one attempt of an activity: waits out a database outage, counts a crash, and gives up after too many.

Temporal retries every activity without limit, so the limit here also binds activities that an older version scheduled.
"""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import structlog
from sqlalchemy.exc import TimeoutError as PoolTimeout
from temporalio import activity

from activities.heartbeat import Hung, heartbeat_on_progress
from adapters import logs
from adapters.models import LONGEST_WAIT, ModelSettings
from application.steps.failures import reason_to_give_up
from domain.lifecycle.commands import Step
from evaluation.watchdog import Watchdog
from store import step_attempts
from store.db import clock
from store.db.database import Database, DatabaseUnavailable
from store.db.schema import WrongSchema

T = TypeVar("T")
U = TypeVar("U")

HUNG_AFTER_SECONDS = 30
ALLOWANCE_GROWTH = 3
"""An attempt after a hang gets this many times as long, in case the work was merely slow."""
OUTAGE_RETRY_SECONDS = 1
_PROBE_SECONDS = 3
_LONGEST_CAUSE = 300
_OUTAGES = (DatabaseUnavailable, PoolTimeout)

log = structlog.get_logger()


@dataclass
class ActivityAttempt:
    database: Database
    subject: str
    step: Step
    _has_a_row: bool = False
    _awaiting_progress: bool = False

    async def run(self, work: Callable[[], Awaitable[T]], give_up: Callable[[str], Awaitable[U]]) -> T | U:
        """Runs `work`, or calls `give_up` with the reason if earlier attempts have failed too often."""
        try:
            return await self._run(work, give_up)
        except asyncio.CancelledError:  # as in a deploy
            await self._record_interruption()
            raise
        except Exception as error:
            await self._record_failure(_first_cause(error))
            raise

    async def _run(self, work: Callable[[], Awaitable[T]], give_up: Callable[[str], Awaitable[U]]) -> T | U:
        hangs, reason = await self._despite_outages(self._begin)
        if reason:
            log.error("giving up on a step", step=self.step, cause=reason)
            # Recorded first, so that dying in between costs more attempts, and never ends the next variant's gate too.
            await self._despite_outages(partial(self._write, step_attempts.record_giving_up))
            return await self._despite_outages(partial(give_up, reason))
        result = await self._despite_outages(work, hangs)
        if self._has_a_row:
            await self._despite_outages(partial(self._write, step_attempts.remove))
        return result

    async def _begin(self) -> tuple[int, str | None]:
        """Returns how many attempts have hung, and the reason to give up, if there is one."""
        earlier = await self.database.read(step_attempts.find, self.subject, self.step)
        # Most first attempts succeed, so they write nothing. A gate's row tells `status` that it has left the queue.
        if earlier is None and activity.info().attempt == 1 and self.step != "gate":
            return 0, None
        attempts = await self.database.write(step_attempts.begin, self.subject, self.step)
        self._has_a_row = self._awaiting_progress = True
        return attempts.hangs, reason_to_give_up(attempts)

    async def _despite_outages(self, work: Callable[[], Awaitable[T]], hangs: int = 0) -> T:
        has_warned = False
        while True:
            try:
                return await heartbeat_on_progress(work, self._watchdog(hangs))
            except Exception as error:
                if not await self._is_an_outage(cause := _first_cause(error)):
                    raise
                if not has_warned:
                    log.warning("waiting for the database", step=self.step, cause=logs.describe(cause))
                has_warned = True
            activity.heartbeat()
            await asyncio.sleep(OUTAGE_RETRY_SECONDS)

    def _watchdog(self, hangs: int) -> Watchdog:
        allowance: float = HUNG_AFTER_SECONDS * ALLOWANCE_GROWTH**hangs
        if timeout := activity.info().start_to_close_timeout:
            allowance = min(allowance, timeout.total_seconds() / 2)  # Temporal's own timeout would go uncounted.
        return Watchdog(allowance, _longest_model_call(), self._record_progress)

    async def _is_an_outage(self, error: BaseException) -> bool:
        if not isinstance(error, Hung):
            return isinstance(error, _OUTAGES) and not isinstance(error, WrongSchema)
        # A frozen database, or a long hold on the log's lock, raises nothing.
        activity.heartbeat()
        with suppress(TimeoutError, *_OUTAGES):
            async with asyncio.timeout(_PROBE_SECONDS):
                await self.database.read(clock.now)
                await self.database.append(clock.now)
            return False
        return True

    async def _record_progress(self) -> None:
        if self._awaiting_progress:
            await self._write(step_attempts.record_progress)
            self._awaiting_progress = False

    async def _record_failure(self, error: BaseException) -> None:
        if isinstance(error, WrongSchema):  # This worker has outlived an upgrade, and a newer one will take over.
            return await self._record_interruption()
        cause = "".join(filter(str.isprintable, logs.describe(error)))[:_LONGEST_CAUSE]
        kind = "hangs" if isinstance(error, Hung) else "exceptions"
        return await self._despite_outages(partial(self._write, step_attempts.record_failure, kind, cause))

    async def _record_interruption(self) -> None:
        if self._awaiting_progress:
            with suppress(TimeoutError, *_OUTAGES):
                await asyncio.wait_for(self._write(step_attempts.record_interruption), _PROBE_SECONDS)

    async def _write(self, change: Callable[..., None], *arguments: Any) -> None:
        await self.database.write(change, self.subject, self.step, *arguments)


def _longest_model_call() -> float:
    settings = ModelSettings.read()
    return (settings.model_retries + 1) * (settings.model_timeout + LONGEST_WAIT)


def _first_cause(error: BaseException) -> BaseException:
    return _first_cause(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error
