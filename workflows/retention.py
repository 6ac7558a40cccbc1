"""Removes old data once. A schedule starts it every hour, so a missed run is made up by the next."""

from temporalio import workflow

with workflow.unsafe.imports_passed_through():
    from activities.retention import RetentionActivities
    from workflows.activity_options import ACTIVITY_OPTIONS


@workflow.defn(name="Retention")
class RetentionWorkflow:
    @workflow.run
    async def run(self) -> dict[str, int]:
        """Return how many rows of each kind were removed."""
        options = ACTIVITY_OPTIONS | {"summary": "Remove old calls, scores and captures"}
        return await workflow.execute_activity_method(RetentionActivities.remove_old_data, **options)
