"""Reads each version's traffic figures and users' comments."""

from dataclasses import dataclass
from datetime import UTC, datetime

from application.context import Context
from application.views.stats import Series, Stats, series_of, stats_of
from domain.common.names import Env, PromptName
from domain.common.timestamps import parse_moment
from domain.common.value import Value
from domain.common.version_numbers import Number
from domain.lifecycle.authorization import Caller
from domain.traffic.time_buckets import Every, Period
from store.registry import catalog
from store.traffic import stats


class Comment(Value):
    at: datetime
    version: str
    env: Env
    call: str
    name: str
    value: float
    comment: str


@dataclass(frozen=True)
class Selection:
    """Selects the calls to report on. `since` and `until` are text, such as a date or `7d`."""

    prompt: PromptName
    env: Env | None = None
    version: Number | None = None
    since: str | None = None
    until: str | None = None

    def scope(self, caller: Caller) -> stats.StatsScope:
        """Authorize and parse the selection. A token limited to an environment gets that environment's figures."""
        caller.require_prompt(self.prompt)
        if self.env is not None:
            caller.require_env(self.env)
        now = datetime.now(UTC)
        period = Period.around(*(parse_moment(text, now) if text else None for text in (self.since, self.until)))
        return stats.StatsScope(self.prompt, period, self.env or caller.env, self.version)


async def get_stats(context: Context, selected: Selection) -> Stats:
    return await context.database.read(stats_of, selected.scope(context.caller))


async def get_series(context: Context, selected: Selection, every: Every | None = None) -> Series:
    return await context.database.read(series_of, selected.scope(context.caller), every, datetime.now(UTC))


async def list_comments(context: Context, selected: Selection, limit: int = 100) -> list[Comment]:
    scope = selected.scope(context.caller)
    await context.database.read(catalog.prompt, scope.prompt)
    rows = await context.database.read(stats.comments, scope, limit)
    return [Comment.model_validate(row, from_attributes=True) for row in rows]
