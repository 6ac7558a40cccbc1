"""Wires the workflows to their activities. `python worker.py` and `promptramp worker` are the same."""

import asyncio
import sys
from collections.abc import Callable
from datetime import timedelta

from temporalio.client import Client
from temporalio.worker import Worker

from activities.experiment import ExperimentActivities
from activities.heartbeat import HEARTBEAT_SECONDS
from activities.release import ReleaseActivities
from activities.retention import RetentionActivities
from adapters.models import Models
from adapters.temporal import model_queue, task_queue
from application.steps.context import ActivityContext
from background.reconciler import Reconciler
from background.retention_schedule import keep_scheduled
from store.db import schema
from workflows.experiment import ExperimentWorkflow
from workflows.release import ReleaseWorkflow
from workflows.retention import RetentionWorkflow

# A canary with traffic holds a slot, at the cost of one coroutine. With few slots, canaries would starve the rest.
ACTIVITY_SLOTS = 10_000
# How many gates and shadow runs a worker runs at once. A release or an experiment holds at most one of these slots.
MODEL_SLOTS = 4


async def work(context: ActivityContext, temporal: Client) -> None:
    """Runs until it is cancelled."""
    queue, models = task_queue(await context.database.read(schema.installation)), Models()
    release, experiment = ReleaseActivities(context, models), ExperimentActivities(context, models)
    model_activities: list[Callable[..., object]] = [release.run_gate, release.run_shadow, experiment.run_gates]
    worker = Worker(
        temporal,
        task_queue=queue,
        workflows=[ReleaseWorkflow, ExperimentWorkflow, RetentionWorkflow],
        activities=[
            release.advance,
            release.analyze_canary,
            release.watch_prod,
            experiment.advance,
            experiment.analyze_variants,
            experiment.conclude,
            RetentionActivities(context).remove_old_data,
            *model_activities,  # 0.1.0 scheduled these here, and a shadow run waits here for its inputs
        ],
        max_concurrent_activities=ACTIVITY_SLOTS,
        max_heartbeat_throttle_interval=timedelta(seconds=HEARTBEAT_SECONDS),
    )
    model_worker = Worker(
        temporal,
        task_queue=model_queue(queue),
        activities=model_activities,
        max_concurrent_activities=MODEL_SLOTS,
        max_heartbeat_throttle_interval=timedelta(seconds=HEARTBEAT_SECONDS),
    )
    try:
        async with worker, model_worker, asyncio.TaskGroup() as background:
            background.create_task(Reconciler(context, temporal, queue).run())
            background.create_task(keep_scheduled(temporal, queue))
    finally:
        await models.close()


if __name__ == "__main__":
    from cli.main import run

    run(["worker", *sys.argv[1:]])
