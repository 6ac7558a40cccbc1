"""Keeps Temporal in step with the log.

The API never waits on Temporal: a command writes the signal that it owes in its own transaction, and this delivers it.
"""

import asyncio
from datetime import timedelta

import structlog
from temporalio.client import Client
from temporalio.common import WorkflowIDConflictPolicy
from temporalio.service import RPCError, RPCStatusCode

from activities.ledger import Ledger, ReleaseKey
from store import catalog, nudges, running
from store.catalog import FoundRelease
from store.database import DatabaseUnavailable
from store.tail import wait_for
from workflows.release import ReleaseWorkflow

RETRY_SECONDS = 1
SWEEP_SECONDS = 30
_TIMEOUT = timedelta(seconds=10)

log = structlog.get_logger()


def workflow_id(found: FoundRelease) -> str:
    return f"{found.prompt}@{found.release.version}/{found.release.id}"


class Reconciler:
    def __init__(self, ledger: Ledger, temporal: Client, task_queue: str) -> None:
        self._database, self._tail = ledger.database, ledger.tail
        self._temporal, self._task_queue = temporal, task_queue

    async def run(self) -> None:
        await asyncio.gather(self._keep_delivering(), self._keep_sweeping())

    async def deliver(self) -> None:
        for nudge in await self._database.read(nudges.owed):
            found = await self._database.read(catalog.release, nudge.release)
            await (
                self._start(found, signal=True) if found.release.needs_a_workflow else self._signal_if_running(found)
            )
            await self._database.write(nudges.settle, nudge)

    async def sweep(self) -> None:
        """Restarts each open release whose workflow is gone, as when Temporal has lost its data."""
        for found in await self._database.read(running.releases):
            await self._start(found, signal=False)

    async def _keep_delivering(self) -> None:
        with self._tail.following() as news:
            while True:
                news.clear()
                try:
                    await self.deliver()
                except (RPCError, DatabaseUnavailable) as error:
                    log.warning("cannot signal workflows", cause=str(error))
                await wait_for(news, RETRY_SECONDS)

    async def _keep_sweeping(self) -> None:
        while True:
            try:
                await self.sweep()
                await asyncio.sleep(SWEEP_SECONDS)
            except (RPCError, DatabaseUnavailable) as error:
                log.warning("cannot check workflows", cause=str(error))
                await asyncio.sleep(RETRY_SECONDS)

    async def _start(self, found: FoundRelease, signal: bool) -> None:
        await self._temporal.start_workflow(
            ReleaseWorkflow.run,
            args=[ReleaseKey(found.prompt, found.release.id), found.release.state],
            id=workflow_id(found),
            task_queue=self._task_queue,
            id_conflict_policy=WorkflowIDConflictPolicy.USE_EXISTING,
            start_signal=ReleaseWorkflow.look_at_the_log.__name__ if signal else None,
            rpc_timeout=_TIMEOUT,
        )

    async def _signal_if_running(self, found: FoundRelease) -> None:
        try:
            handle = self._temporal.get_workflow_handle(workflow_id(found))
            await handle.signal(ReleaseWorkflow.look_at_the_log, rpc_timeout=_TIMEOUT)
        except RPCError as error:
            if error.status != RPCStatusCode.NOT_FOUND:
                raise
