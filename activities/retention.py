"""The activity of the retention workflow."""

from temporalio import activity
from temporalio.exceptions import ApplicationError

from activities.attempts import ActivityAttempt
from application.retention import Retention
from application.steps.context import ActivityContext


class RetentionActivities:
    def __init__(self, context: ActivityContext) -> None:
        self._database, self._retention = context.database, Retention(context)

    @activity.defn(name="remove_old_data")
    async def remove_old_data(self) -> dict[str, int]:
        outcome = await ActivityAttempt(self._database, "retention", "retention").run(self._retention.run, _final_error)
        if isinstance(outcome, ApplicationError):
            raise outcome
        return outcome


async def _final_error(reason: str) -> ApplicationError:
    """Returns the error that fails this run. The schedule starts the next run as usual."""
    return ApplicationError(reason, non_retryable=True)
