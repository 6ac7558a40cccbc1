"""One run of retention. A schedule starts it, and it does nothing that the next run would not."""

from temporalio import workflow

with workflow.unsafe.imports_passed_through():
    from application.retention import Retention
    from workflows.activity_options import LONG


@workflow.defn(name="Retention")
class RetentionWorkflow:
    @workflow.run
    async def run(self) -> dict[str, int]:
        """Gives how much of each kind it removed."""
        return await workflow.execute_activity_method(Retention.remove_old_data, **LONG)
