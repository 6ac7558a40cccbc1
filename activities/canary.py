"""Judging a canary, and watching the version once it is in prod.

A timer for each look would be slow and would fill the workflow's history. So one activity looks whenever traffic or
the log has moved, for up to a shift, and the workflow just starts the next.
"""

import asyncio
import time
from datetime import datetime

from sqlmodel import Session
from temporalio import activity

from activities.ledger import Ledger, WorkflowKey, heartbeating
from activities.stages import SHIFT, Progress
from domain.commands import JudgeCanary, JudgeWatch
from domain.judge.look import look
from domain.state import Release, ReleaseState
from domain.verdicts import Look
from store import looks, outcomes
from store.tail import wait_for

LONGEST_WAIT = 30
"""Seconds. A score that arrives at the same moment as its call may wake nobody."""
SHORTEST_REST = 0.1
WATCH_INTERVAL = 1
"""Seconds, at the least. Calls outside a draw wake nobody, which keeps their ingest cheap, so the watch polls."""


class Canary:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._database = ledger, ledger.database

    @activity.defn
    async def judge_canary(self, key: WorkflowKey) -> Progress:
        return await self._shift(key, "canary")

    @activity.defn
    async def watch_prod(self, key: WorkflowKey) -> Progress:
        return await self._shift(key, "prod")

    async def _shift(self, key: WorkflowKey, state: ReleaseState) -> Progress:
        ledger = self._ledger
        end_of_shift, last = await ledger.now() + SHIFT, None
        async with heartbeating():
            with ledger.tail.following(key.prompt, traffic_of=key.id) as news:
                while True:
                    news.clear()
                    release, now = await ledger.release(key), await ledger.now()
                    progress = Progress.of(release, now)
                    if not progress.has_work_in(state) or now >= end_of_shift:
                        return progress
                    began = time.monotonic()
                    last = await self._judge(key, release, last)
                    took = time.monotonic() - began
                    # Resting as long as the look took leaves the worker to other releases, however heavy the traffic.
                    await asyncio.sleep(max(took, SHORTEST_REST))
                    await wait_for(news, _until_due(release, now, took) - (time.monotonic() - began))

    async def _judge(self, key: WorkflowKey, release: Release, last: Look | None) -> Look:
        stamp = await self._ledger.stamp(key)
        found = await self._database.read(look_at, key.prompt, release)
        if found != last:
            await self._database.write(looks.save, key.id, found, stamp["at"])
        judge = JudgeCanary if release.state == "canary" else JudgeWatch
        await self._ledger.execute(key.prompt, judge(**stamp, look=found))
        return found


def look_at(session: Session, prompt: str, release: Release) -> Look:
    policy = release.terms.policy
    step = (release.step or 0) if release.state == "canary" else len(policy.canary.steps)
    return look(policy, step, outcomes.of(session, prompt, release))


def _until_due(release: Release, now: datetime, look_took: float) -> float:
    if release.watch_until is not None:
        return min(max(WATCH_INTERVAL, 10 * look_took), (release.watch_until - now).total_seconds())
    ahead = [(due - now).total_seconds() for due in (release.earliest_exit, release.deadline) if due > now]
    return min([LONGEST_WAIT, *ahead])
