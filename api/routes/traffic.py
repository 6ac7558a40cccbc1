"""Routes to which apps report calls and scores."""

from datetime import UTC, datetime

from fastapi import APIRouter

from api.dependencies import AsApp
from api.ingest_limiter import OVERLOADED, Limiter
from application import ingest
from application.ingest import Calls, Scores
from application.report_batches import Receipt

router = APIRouter(prefix="/v1", tags=["apps"])


@router.post("/calls", responses=OVERLOADED)
async def report_calls(context: AsApp, limiter: Limiter, body: Calls) -> Receipt:
    """Stores calls. A malformed call is refused, and the rest are kept. Repeating a batch is harmless."""
    async with limiter.admit(len(body.calls) + len(body.starts)):
        return await ingest.report_calls(context, body)


@router.post("/scores", responses=OVERLOADED)
async def report_scores(context: AsApp, limiter: Limiter, body: Scores) -> Receipt:
    """Stores scores, which may arrive before their calls. A malformed or out-of-range score is refused alone."""
    # Taken before the wait, so that two ratings of a call keep the order in which they arrived.
    received_at = datetime.now(UTC)
    async with limiter.admit(len(body.scores)):
        return await ingest.report_scores(context, body, received_at)
