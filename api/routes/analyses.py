"""The route that lists a canary's past analyses."""

from fastapi import APIRouter

from api.dependencies import AsViewer
from application import analyses
from application.analyses import PastAnalysis

router = APIRouter(prefix="/v1", tags=["releases"])


@router.get("/looks/{release:path}")
async def list_looks(context: AsViewer, release: str) -> list[PastAnalysis]:
    """The release's analyses, oldest first, thinned to at most 200 spread over the canary and the watch."""
    return await analyses.list_looks(context, release)
