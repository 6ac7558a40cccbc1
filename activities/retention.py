"""The activity of the retention workflow."""

from temporalio import activity

from activities.heartbeat import with_heartbeats
from application.retention import Retention
from application.steps.context import ActivityContext


class RetentionActivities:
    def __init__(self, context: ActivityContext) -> None:
        self._retention = Retention(context)

    @activity.defn(name="remove_old_data")
    async def remove_old_data(self) -> dict[str, int]:
        return await with_heartbeats(self._retention.run())
