"""Removes old calls, scores and captures, in transactions so short that no command waits long behind one."""

from collections import Counter
from datetime import datetime, timedelta

import structlog
from pydantic import field_validator

from adapters.settings import FromEnvironment
from application.steps.context import ActivityContext
from application.steps.shadow import SPARE_INPUTS
from domain.common.durations import Duration
from domain.traffic.time_buckets import DAY, floor, minute_of, moment_of
from evaluation import watchdog
from evaluation.cache import LIFETIME
from store import retention, step_attempts
from store.evals import gate_results, shadow_answers

log = structlog.get_logger()


class RetentionSettings(FromEnvironment):
    keep_calls: Duration = timedelta(days=90)
    keep_text: Duration = timedelta(days=30)
    """Captured inputs and comments. They never outlast `keep_calls`."""

    @field_validator("keep_calls")
    @classmethod
    def _is_a_day_or_more(cls, length: timedelta) -> timedelta:
        if length < timedelta(days=1):
            raise ValueError("calls are removed a day at a time, so write 1d or more")
        return length


class Retention:
    def __init__(self, context: ActivityContext) -> None:
        self._database, self._now, self._settings = context.database, context.now, RetentionSettings.read()

    async def run(self) -> dict[str, int]:
        """Remove what is old now, and return how many rows of each kind that was."""
        removed = await self.sweep(await self._now())
        if any(removed.values()):
            log.info("removed old data", **removed)
        return removed

    async def sweep(self, now: datetime) -> dict[str, int]:
        database, settings, removed = self._database, self._settings, Counter[str](calls=0)
        # Whole days, so that a day is either complete or reduced to its rollups.
        calls_before = moment_of(floor(minute_of(now - settings.keep_calls), DAY))
        text_before = now - min(settings.keep_text, settings.keep_calls)

        async def remove(kind: str, step: retention.Step, *arguments: object) -> None:
            while count := await database.write(step, *arguments):
                removed[kind] += count
                await watchdog.report_progress()
            watchdog.report_alive()

        for prompt in await database.read(retention.prompts):
            await remove("captures", retention.remove_captures, prompt, text_before, SPARE_INPUTS)
            await remove("comments", retention.remove_comments, prompt, text_before)
            await remove("totals", retention.remove_fine_rollups, prompt, calls_before)
            after = None
            while old := await database.read(retention.old_calls, prompt, after, calls_before):
                removed["calls"] += await database.write(retention.remove_calls, prompt, [call for call, _ in old])
                after = old[-1][1]
                watchdog.report_alive()
        await remove("shadow_answers", shadow_answers.remove_old, text_before)
        await remove("scores_without_a_call", retention.remove_orphan_scores, calls_before)
        removed.update(await database.write(retention.remove_finished_work, calls_before, now))
        await database.write(retention.remove_grading_records, calls_before)
        await database.write(gate_results.forget_replies, now - LIFETIME)
        await database.write(step_attempts.remove_older_than, calls_before)
        return dict(removed)
