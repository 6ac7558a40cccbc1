"""Grades captured replies. The queue is in the database, so it needs no Temporal, and any worker can drain it."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial
from math import ceil
from typing import cast

import structlog
from sqlmodel import Session

from adapters import logs
from adapters.models import Models
from application.grading import checks
from application.grading.rubrics import RubricJob, freeze_grader
from application.steps.context import ActivityContext
from background.keyed_tasks import KeyedTasks
from background.retry_forever import retry_forever
from evaluation.graders import GraderSettings
from store.grading import graders, jobs, new_samples
from store.grading.jobs import JobClaim, Result
from store.grading.new_samples import BATCH_SIZE, Kind

POLL_SECONDS = 0.25
UPKEEP_SECONDS = 1
PAUSE_SECONDS = 5
"""How long a prompt's rubrics wait after the grader was down or out of budget."""
GRACE_SECONDS = 5
BATCHES_AT_ONCE = 2
"""For each kind of free check."""
RUBRICS_AT_ONCE, RUBRICS_AT_ONCE_FOR_A_PROMPT = 32, 8

_SHORT_PAUSE_SECONDS = 0.05
"""After a queue looks empty, since another worker may hold the rows that made it look due."""
_NEW_SAMPLES = "new samples"
log = structlog.get_logger()


class LiveGrading:
    """Runs one task for each prompt and kind of check. The tasks of a kind take turns at that kind's slots."""

    def __init__(self, context: ActivityContext) -> None:
        self._database = context.database.pool("reports")  # No analysis waits for this pool's threads.
        self._tasks, self._models = KeyedTasks(context.notifier, POLL_SECONDS), Models()
        self._slots = {kind: asyncio.Semaphore(BATCHES_AT_ONCE) for kind in ("local", "python")}
        self._slots["rubric"] = asyncio.Semaphore(RUBRICS_AT_ONCE)
        GraderSettings.read()  # A bad setting should stop the worker from starting.

    async def run(self) -> None:
        """Runs until it is cancelled, and then gives the calls in flight a few seconds to finish."""
        due = partial(retry_forever, partial(self._database.read, _work_due), "cannot read the grading queue")
        try:
            async with asyncio.TaskGroup() as group:
                group.create_task(self._keep_up())
                group.create_task(self._tasks.run(due, self._drain, GRACE_SECONDS))
        finally:
            await self._models.close()

    async def _keep_up(self) -> None:
        """Records the grader of each new release, and ends the claims of workers that have died."""

        async def once() -> None:
            lacking, expired = await self._database.read(lambda s: (graders.lacking_one(s), jobs.any_expired(s)))
            if expired:
                await self._database.write(jobs.end_expired_claims)
            for owner in lacking:
                await self._database.write(freeze_grader, owner)

        while True:
            await retry_forever(once, "cannot keep up the grading queue")
            await asyncio.sleep(UPKEEP_SECONDS)

    async def _drain(self, key: str) -> None:
        kind, _, prompt = key.partition(" ")
        if key == _NEW_SAMPLES:
            await self._repeat(self._make_jobs, "cannot queue samples for grading")
        elif kind == "rubric":
            await self._drain_rubrics(prompt)
        else:
            await self._repeat(partial(self._check_a_batch, cast(Kind, kind), prompt), "cannot run live checks")

    async def _repeat(self, step: Callable[[], Awaitable[bool]], warning: str) -> None:
        while not self._tasks.closing and await retry_forever(step, warning):
            pass
        await self._pause(_SHORT_PAUSE_SECONDS)

    async def _make_jobs(self) -> bool:
        return await self._database.write(new_samples.make_jobs) >= BATCH_SIZE

    async def _check_a_batch(self, kind: Kind, prompt: str) -> bool:
        lease = checks.LEASE if kind == "local" else checks.PYTHON_LEASE
        async with self._slots[kind]:
            if (claim := await self._database.write(jobs.claim, kind, prompt, BATCH_SIZE, lease)) is None:
                return False
            async with asyncio.timeout(lease.total_seconds()):
                results = await (
                    checks.off_the_loop(partial(checks.run_local, claim.jobs))
                    if kind == "local"
                    else checks.run_python(claim.jobs)
                )
            await self._store(kind, results, lambda session: jobs.finish(session, claim, results))
        return True

    async def _drain_rubrics(self, prompt: str) -> None:
        slots, running, is_stalled = self._slots["rubric"], set[asyncio.Task[None]](), asyncio.Event()
        claim_one = partial(self._database.write, jobs.claim, "rubric", prompt, 1, checks.LEASE)

        def ended(task: asyncio.Task[None]) -> None:
            running.discard(task)
            slots.release()

        async with asyncio.TaskGroup() as group:
            while not (self._tasks.closing or is_stalled.is_set()):
                claim = None
                if len(running) < RUBRICS_AT_ONCE_FOR_A_PROMPT:
                    await slots.acquire()
                    claim = await retry_forever(claim_one, "cannot claim a rubric", prompt=prompt)
                    if claim and claim.jobs:
                        running.add(task := group.create_task(self._grade(claim, is_stalled)))
                        task.add_done_callback(ended)
                    else:
                        slots.release()
                if claim is None:
                    if not running:
                        break
                    await asyncio.wait(running, timeout=POLL_SECONDS, return_when=asyncio.FIRST_COMPLETED)
        await self._pause(PAUSE_SECONDS if is_stalled.is_set() else _SHORT_PAUSE_SECONDS)

    async def _pause(self, seconds: float) -> None:
        for _ in range(ceil(seconds / _SHORT_PAUSE_SECONDS)):
            if not self._tasks.closing:
                await asyncio.sleep(_SHORT_PAUSE_SECONDS)

    async def _grade(self, claim: JobClaim, is_stalled: asyncio.Event) -> None:
        job = RubricJob(self._database, self._models, claim)
        try:
            result = await job.run()
        except Exception as error:  # The claim expires, as if this worker had died.
            log.warning("cannot grade a sample", prompt=claim.prompt, cause=logs.describe(error))
            is_stalled.set()
            return
        if result.state == "waiting":
            is_stalled.set()
        await self._store("rubric", [result], lambda session: job.store(session, result))

    async def _store(self, kind: Kind, results: list[Result], write: Callable[[Session], None]) -> None:
        # Retried apart from the checks, so that a database restart loses no grade that was paid for.
        await retry_forever(partial(self._database.write, write), "cannot store grades")
        checks.count(kind, results)


def _work_due(session: Session) -> list[str]:
    queues = [f"{kind} {prompt}" for kind, prompt in jobs.queues_with_work(session)]
    return [_NEW_SAMPLES, *queues] if new_samples.any_due(session) else queues
