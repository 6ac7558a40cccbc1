"""Wires the workflows to their activities. `python worker.py` and `promptramp worker` are the same."""

import asyncio
import sys
from datetime import timedelta

from temporalio.client import Client
from temporalio.worker import Worker

from adapters.models import Models
from adapters.temporal import task_queue
from application.retention import Retention
from application.steps.canary import Canary
from application.steps.context import HEARTBEAT_SECONDS, ActivityContext
from application.steps.experiment import Experiments
from application.steps.gate import Gate
from application.steps.shadow import Shadow
from application.steps.transitions import Stages
from background.reconciler import Reconciler
from background.retention_schedule import keep_scheduled
from store.db import schema
from workflows.experiment import ExperimentWorkflow
from workflows.release import ReleaseWorkflow
from workflows.retention import RetentionWorkflow

# A canary with traffic holds a slot, at the cost of one coroutine. With few slots, canaries would starve the rest.
ACTIVITY_SLOTS = 10_000


async def work(ledger: ActivityContext, temporal: Client) -> None:
    """Runs until it is cancelled."""
    queue, models = task_queue(await ledger.database.read(schema.installation)), Models()
    stages, gate, canary, experiments = Stages(ledger), Gate(ledger, models), Canary(ledger), Experiments(ledger)
    worker = Worker(
        temporal,
        task_queue=queue,
        workflows=[ReleaseWorkflow, ExperimentWorkflow, RetentionWorkflow],
        activities=[
            stages.advance_release,
            gate.run_gate,
            Shadow(ledger, models).run_shadow,
            canary.judge_canary,
            canary.watch_prod,
            stages.advance_experiment,
            gate.gate_variants,
            experiments.judge_variants,
            experiments.conclude_experiment,
            Retention(ledger).remove_old_data,
        ],
        max_concurrent_activities=ACTIVITY_SLOTS,
        max_heartbeat_throttle_interval=timedelta(seconds=HEARTBEAT_SECONDS),
    )
    try:
        async with worker, asyncio.TaskGroup() as background:
            background.create_task(Reconciler(ledger, temporal, queue).run())
            background.create_task(keep_scheduled(temporal, queue))
    finally:
        await models.close()


if __name__ == "__main__":
    from cli.main import run

    run(["worker", *sys.argv[1:]])
