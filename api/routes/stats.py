"""Routes that read each version's traffic figures and users' comments."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter, Depends, Query

from api.dependencies import REPORT, AsViewer
from application import stats
from application.stats import Comment, Selection
from application.views.stats import Series, Stats
from domain.traffic.reports import MAX_BATCH
from domain.traffic.time_buckets import Every

router = APIRouter(prefix="/v1/stats", tags=["stats"])
Time = Annotated[str | None, Query(description="A date, a time with or without a zone, or a while ago such as `7d`.")]


@dataclass(frozen=True)
class _SelectionQuery(Selection):
    """Adds the query parameters' OpenAPI descriptions."""

    since: Time = None
    until: Time = None


Selected = Annotated[_SelectionQuery, Depends()]


@router.get("", dependencies=REPORT)
async def get_stats(context: AsViewer, selected: Selected) -> Stats:
    """Each version's figures, from `since` up to `until`."""
    return await stats.get_stats(context, selected)


@router.get("/series", dependencies=REPORT)
async def get_series(context: AsViewer, selected: Selected, every: Every | None = None) -> Series:
    """The figures over time, with the pin changes. `every` defaults to the shortest step that gives at most 72."""
    return await stats.get_series(context, selected, every)


@router.get("/comments", dependencies=REPORT)
async def list_comments(
    context: AsViewer, selected: Selected, limit: Annotated[int, Query(ge=1, le=MAX_BATCH)] = 100
) -> list[Comment]:
    """What users wrote with their scores of the calls in the range, newest first."""
    return await stats.list_comments(context, selected, limit)
