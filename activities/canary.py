"""Watching a canary.

A timer for each look would be slow and would fill the workflow's history. So one activity looks whenever traffic or
the log has moved, for up to an hour, and the workflow just starts the next.
"""

import asyncio
import time
from datetime import datetime, timedelta

from sqlmodel import Session
from temporalio import activity

from activities.ledger import Ledger, ReleaseKey, heartbeating
from activities.stages import Progress
from domain.commands import JudgeCanary
from domain.judge.look import look, metrics_needed
from domain.judge.outcomes import drawn
from domain.state import Release
from domain.verdicts import Look
from store import looks, outcomes
from store.tail import wait_for

SHIFT = timedelta(hours=1)
LONGEST_WAIT = 30
"""Seconds. A score that arrived just before its call wakes nobody."""
SHORTEST_REST = 0.1


class Canary:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._database = ledger, ledger.database

    @activity.defn
    async def watch_canary(self, key: ReleaseKey) -> Progress:
        ledger = self._ledger
        end_of_shift = await ledger.now() + SHIFT
        async with heartbeating():
            with ledger.tail.following(key.prompt, traffic_of=key.id) as news:
                while (release := await ledger.release(key)).state == "canary":
                    if (now := await ledger.now()) >= end_of_shift:
                        break
                    began = time.monotonic()
                    await self._judge(key, release)
                    # Resting as long as the look took leaves the worker to other releases, however heavy the traffic.
                    await asyncio.sleep(max(time.monotonic() - began, SHORTEST_REST))
                    await wait_for(news, _until_due(release, now) - (time.monotonic() - began))
                    news.clear()
        return Progress(release.state)

    async def _judge(self, key: ReleaseKey, release: Release) -> None:
        stamp = await self._ledger.stamp(key)
        found = await self._database.read(_look_at, release)
        await self._database.write(looks.save, key.id, found, stamp["at"])
        await self._ledger.execute(key.prompt, JudgeCanary(**stamp, look=found))


def _look_at(session: Session, release: Release) -> Look:
    policy = release.terms.policy
    means = outcomes.of_canary(session, release, metrics_needed(policy))
    return look(policy, release.step or 0, drawn(means, release.id, policy.canary.steps))


def _until_due(release: Release, now: datetime) -> float:
    ahead = [(due - now).total_seconds() for due in (release.earliest_exit, release.deadline) if due > now]
    return min([LONGEST_WAIT, *ahead])
