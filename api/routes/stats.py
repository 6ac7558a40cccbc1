"""How each version did. A time is a date, a time with or without a zone, or a while ago such as `7d`."""

from datetime import UTC, datetime
from typing import Annotated

from fastapi import APIRouter, Query

from api.context import AsViewer, Context
from api.stats_view import Series, Stats, series_of, stats_of
from domain.base import Value
from domain.moments import parse_moment
from domain.names import Env, PromptName
from domain.numbers import Number
from domain.periods import Every, Period
from domain.traffic import MAX_BATCH
from store import catalog, stats

router = APIRouter(prefix="/v1/stats", tags=["stats"])


class Comment(Value):
    at: datetime
    version: str
    env: Env
    call: str
    name: str
    value: float
    comment: str


@router.get("")
async def get_stats(
    context: AsViewer,
    prompt: PromptName,
    env: Env | None = None,
    version: Number | None = None,
    since: str | None = None,
    until: str | None = None,
) -> Stats:
    """Each version's figures, from `since` up to `until`: a date, a time, or a while ago such as `7d`."""
    return await context.database.read(stats_of, _scope(context, prompt, env, version, since, until))


@router.get("/series")
async def get_series(
    context: AsViewer,
    prompt: PromptName,
    env: Env | None = None,
    version: Number | None = None,
    since: str | None = None,
    until: str | None = None,
    every: Every | None = None,
) -> Series:
    """The same figures step by step, with the pin changes. Without `every`, the shortest step that gives 72 at most."""
    scope = _scope(context, prompt, env, version, since, until)
    return await context.database.read(series_of, scope, every, datetime.now(UTC))


@router.get("/comments")
async def list_comments(
    context: AsViewer,
    prompt: PromptName,
    env: Env | None = None,
    version: Number | None = None,
    since: str | None = None,
    until: str | None = None,
    limit: Annotated[int, Query(ge=1, le=MAX_BATCH)] = 100,
) -> list[Comment]:
    """What users wrote with their scores of the calls in the range, newest first."""
    scope = _scope(context, prompt, env, version, since, until)
    await context.database.read(catalog.prompt, prompt)
    rows = await context.database.read(stats.comments, scope, limit)
    return [Comment.model_validate(row, from_attributes=True) for row in rows]


def _scope(
    context: Context, prompt: str, env: Env | None, version: str | None, since: str | None, until: str | None
) -> stats.Scope:
    """A token that is limited to an environment gets that one's figures."""
    context.caller.require_prompt(prompt)
    if env is not None:
        context.caller.require_env(env)
    now = datetime.now(UTC)
    period = Period.around(*(parse_moment(text, now) if text else None for text in (since, until)))
    return stats.Scope(prompt, period, env or context.caller.env, version)
