"""Decides when a step has failed too often, and then ends its stage."""

from application.steps.context import ActivityContext
from application.steps.payloads import State, StepResult, WorkflowKey
from application.steps.transitions import experiment_result, release_result
from domain.common.value import plural
from domain.lifecycle.commands import FailExperimentStage, FailReleaseStage, Step
from store.db.tables.operation import StepAttemptsRow

MAX_EXCEPTIONS = 5
MAX_HANGS = 3
"""The lowest limit, since an attempt that hangs outside the database leaves a thread behind."""
MAX_LOST_WORKERS = 10
"""The highest limit, since a worker usually dies of something other than this step."""


def reason_to_give_up(attempts: StepAttemptsRow) -> str | None:
    if attempts.exceptions < MAX_EXCEPTIONS and attempts.hangs < MAX_HANGS and attempts.lost_workers < MAX_LOST_WORKERS:
        return None
    return f"{plural(attempts.failures, 'attempt')} in a row failed ({attempts.cause})"


async def fail_release_stage(
    context: ActivityContext, key: WorkflowKey, stage: State, step: Step, cause: str
) -> StepResult:
    await context.execute(key.prompt, FailReleaseStage(**await context.stamp(key), stage=stage, step=step, cause=cause))
    return release_result(key, await context.release(key), await context.now())


async def fail_experiment_stage(
    context: ActivityContext, key: WorkflowKey, stage: State | None, step: Step, cause: str
) -> StepResult:
    stamp = await context.experiment_stamp(key)
    await context.execute(key.prompt, FailExperimentStage(**stamp, stage=stage, step=step, cause=cause))
    return experiment_result(key, await context.experiment(key), await context.now())
