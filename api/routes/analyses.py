"""How a canary's figures moved."""

from datetime import datetime

from fastapi import APIRouter

from api.dependencies import AsViewer
from domain.analysis.canary import weights_of
from domain.rollout.canary_verdicts import CanaryAnalysis
from store.analysis import history

router = APIRouter(prefix="/v1", tags=["releases"])


class PastAnalysis(CanaryAnalysis):
    at: datetime
    weight: float


@router.get("/looks/{release:path}")
async def list_looks(context: AsViewer, release: str) -> list[PastAnalysis]:
    """Oldest first, and thinned to at most 200 that spread over the canary and the watch."""
    found = (await context.release(release)).release
    weights, past = weights_of(found.terms.policy), await context.database.read(history.history, found.id)
    return [PastAnalysis(**dict(look), at=at, weight=weights[look.step]) for at, look in past]
