"""Judging an experiment's variants as a canary is judged, in shifts, and logging its results."""

import asyncio
import time

from temporalio import activity

from activities.canary import LONGEST_WAIT, SHORTEST_REST
from activities.ledger import Ledger, WorkflowKey, heartbeating
from activities.stages import SHIFT, Progress
from domain.commands import AdvanceExperiment, ConcludeExperiment, JudgeExperiment
from domain.judge.results import metrics_that_decide
from domain.state import Experiment
from store.experiments import results_of
from store.tail import wait_for

REST_FOR_A_LOOK = 4
"""Times as long as the look took. An experiment runs for weeks, and its looks grow with its calls."""


class Experiments:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._database = ledger, ledger.database

    @activity.defn
    async def judge_variants(self, key: WorkflowKey) -> Progress:
        ledger = self._ledger
        end_of_shift = await ledger.now() + SHIFT
        async with heartbeating():
            with ledger.tail.following(key.prompt, traffic_of=key.id) as news:
                while True:
                    news.clear()
                    experiment, now = await ledger.experiment(key), await ledger.now()
                    if experiment.state != "running" or now >= end_of_shift:
                        return Progress(experiment.state)
                    began = time.monotonic()
                    await self._judge(key, experiment)
                    await asyncio.sleep(max(REST_FOR_A_LOOK * (time.monotonic() - began), SHORTEST_REST))
                    await wait_for(news, min(LONGEST_WAIT, (experiment.deadline - await ledger.now()).total_seconds()))

    async def _judge(self, key: WorkflowKey, experiment: Experiment) -> None:
        """The guards have their say before the planned end, so that a variant that did harm is on record for it."""
        stamp = await self._ledger.experiment_stamp(key)
        if results := await self._database.read(results_of, experiment, stamp["at"], metrics_that_decide(experiment)):
            await self._ledger.execute(key.prompt, JudgeExperiment(**stamp, results=results))
        if stamp["at"] >= experiment.deadline:
            await self._ledger.execute(key.prompt, AdvanceExperiment(**stamp, leaving="running"))

    @activity.defn
    async def log_results(self, key: WorkflowKey) -> None:
        async with heartbeating():
            experiment, stamp = await self._ledger.experiment(key), await self._ledger.experiment_stamp(key)
            if results := await self._database.read(results_of, experiment, stamp["at"]):
                await self._ledger.execute(key.prompt, ConcludeExperiment(**stamp, results=results))
