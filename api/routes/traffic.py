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
from api.intake import OVERLOADED, TheIntake
from domain.traffic import MAX_BATCH, CallReport, ScoreReport
from store import traffic

router = APIRouter(prefix="/v1", tags=["apps"])


class Calls(BaseModel):
    calls: list[Any] = Field(max_length=MAX_BATCH)


class Scores(BaseModel):
    scores: list[Any] = Field(max_length=MAX_BATCH)


@router.post("/calls", responses=OVERLOADED)
async def report_calls(context: AsApp, intake: TheIntake, body: Calls) -> Receipt:
    """One that is malformed is refused, and the rest are kept. Repeating a batch is harmless."""
    async with intake.turn(len(body.calls)):
        batch = await asyncio.to_thread(Batch, CallReport, body.calls)
        batch.keep_covered(context.caller)
        priced = await asyncio.to_thread(_priced, batch.valid)
        return batch.receipt(await context.database.write(traffic.add_calls, priced, datetime.now(UTC)))


@router.post("/scores", responses=OVERLOADED)
async def report_scores(context: AsApp, intake: TheIntake, body: Scores) -> Receipt:
    """One that is malformed or out of range is refused, and the rest are kept. It may arrive before its call."""
    now = datetime.now(UTC)  # before it waits, so that of two ratings the one that was sent later is the later
    async with intake.turn(len(body.scores)):
        batch = await asyncio.to_thread(Batch, ScoreReport, body.scores)
        return batch.receipt(await context.database.write(traffic.add_scores, batch.valid, now, context.caller))


def _priced(calls: Iterable[CallReport]) -> list[CallReport]:
    """Here, so that an app needs no price list."""
    return [
        call if call.cost is not None else call.but(cost=cost_of(call.model, call.input_tokens, call.output_tokens))
        for call in calls
    ]
