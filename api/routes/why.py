"""The route that explains a release."""

from typing import Annotated

from fastapi import APIRouter, Query

from api.dependencies import REPORT, AsViewer
from application import why
from application.views.why import Explanation

router = APIRouter(prefix="/v1", tags=["releases"])


@router.get("/why/{release:path}", dependencies=REPORT)
async def explain_release(
    context: AsViewer, release: str, limit: Annotated[int, Query(ge=1, le=100)] = why.EXAMPLES
) -> Explanation:
    """Which metric got worse, how many keys got the version, its errors, and its `limit` worst answers.

    A token that is limited to another environment than prod gets the figures, and no captured text.
    """
    return await why.explain(context, release, limit)
