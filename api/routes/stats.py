"""How each version did."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated

from fastapi import APIRouter, Depends, Query

from api.dependencies import AsViewer
from application.views.stats import Series, Stats, series_of, stats_of
from domain.common.names import Env, PromptName
from domain.common.timestamps import parse_moment
from domain.common.value import Value
from domain.common.version_numbers import Number
from domain.lifecycle.authorization import Caller
from domain.traffic.reports import MAX_BATCH
from domain.traffic.time_buckets import Every, Period
from store.registry import catalog
from store.traffic import stats

router = APIRouter(prefix="/v1/stats", tags=["stats"])

Time = Annotated[str | None, Query(description="A date, a time with or without a zone, or a while ago such as `7d`.")]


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
    """The query that these routes share."""

    prompt: PromptName
    env: Env | None = None
    version: Number | None = None
    since: Time = None
    until: Time = None

    def scope(self, caller: Caller) -> stats.StatsScope:
        """A token that is limited to an environment gets that one's figures."""
        caller.require_prompt(self.prompt)
        if self.env is not None:
            caller.require_env(self.env)
        now = datetime.now(UTC)
        period = Period.around(*(parse_moment(text, now) if text else None for text in (self.since, self.until)))
        return stats.StatsScope(self.prompt, period, self.env or caller.env, self.version)


Selected = Annotated[Selection, Depends()]


@router.get("")
async def get_stats(context: AsViewer, selected: Selected) -> Stats:
    """Each version's figures, from `since` up to `until`."""
    return await context.database.read(stats_of, selected.scope(context.caller))


@router.get("/series")
async def get_series(context: AsViewer, selected: Selected, every: Every | None = None) -> Series:
    """The same figures step by step, with the pin changes. Without `every`, the shortest step that gives 72 at most."""
    return await context.database.read(series_of, selected.scope(context.caller), every, datetime.now(UTC))


@router.get("/comments")
async def list_comments(
    context: AsViewer, selected: Selected, limit: Annotated[int, Query(ge=1, le=MAX_BATCH)] = 100
) -> list[Comment]:
    """What users wrote with their scores of the calls in the range, newest first."""
    scope = selected.scope(context.caller)
    await context.database.read(catalog.prompt, scope.prompt)
    rows = await context.database.read(stats.comments, scope, limit)
    return [Comment.model_validate(row, from_attributes=True) for row in rows]
