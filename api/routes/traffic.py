"""What apps report."""

import asyncio
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

from fastapi import APIRouter
from pydantic import BaseModel, Field

from adapters.prices import cost_of
from api.batches import Batch, Receipt
from api.context import AsApp
from domain.traffic import MAX_BATCH, CallReport, ScoreReport
from store import traffic

router = APIRouter(prefix="/v1", tags=["apps"])


class Calls(BaseModel):
    calls: list[Any] = Field(max_length=MAX_BATCH)


class Scores(BaseModel):
    scores: list[Any] = Field(max_length=MAX_BATCH)


@router.post("/calls")
async def report_calls(context: AsApp, body: Calls) -> Receipt:
    """One that is malformed is refused, and the rest are kept. Repeating a batch is harmless."""
    batch = Batch(CallReport, body.calls)
    batch.keep_covered(context.caller)
    priced = await asyncio.to_thread(_priced, batch.valid)
    return batch.receipt(await context.database.write(traffic.add_calls, priced, datetime.now(UTC)))


@router.post("/scores")
async def report_scores(context: AsApp, body: Scores) -> Receipt:
    """One that is malformed or out of range is refused, and the rest are kept. It may arrive before its call."""
    batch, now = Batch(ScoreReport, body.scores), datetime.now(UTC)
    return batch.receipt(await context.database.write(traffic.add_scores, batch.valid, now, context.caller))


def _priced(calls: Iterable[CallReport]) -> list[CallReport]:
    """Here, so that an app needs no price list."""
    return [
        call if call.cost is not None else call.but(cost=cost_of(call.model, call.input_tokens, call.output_tokens))
        for call in calls
    ]
