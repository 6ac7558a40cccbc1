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
async def report_calls(context: AsApp, intake: Limiter, body: Calls) -> Receipt:
    """One that is malformed is refused, and the rest are kept. Repeating a batch is harmless."""
    async with intake.turn(len(body.calls)):
        return await ingest.report_calls(context, body)


@router.post("/scores", responses=OVERLOADED)
async def report_scores(context: AsApp, intake: Limiter, body: Scores) -> Receipt:
    """One that is malformed or out of range is refused, and the rest are kept. It may arrive before its call."""
    # Taken before the wait, so that two ratings of a call keep the order in which they arrived.
    received_at = datetime.now(UTC)
    async with intake.turn(len(body.scores)):
        return await ingest.report_scores(context, body, received_at)
