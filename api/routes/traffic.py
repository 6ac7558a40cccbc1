"""What apps report."""

import asyncio
from datetime import UTC, datetime
from typing import Any

from fastapi import APIRouter
from pydantic import BaseModel, Field, ValidationInfo, field_validator

from adapters.prices import cost_of
from api.dependencies import AsApp
from api.ingest_limiter import OVERLOADED, Limiter
from api.report_batches import Batch, Receipt
from domain.traffic.reports import MAX_BATCH, Amount, CallReport, ScoreReport
from store.traffic import ingest

router = APIRouter(prefix="/v1", tags=["apps"])


class PricedCall(CallReport):
    """Priced here, so that an app needs no price list."""

    cost: Amount | None = Field(None, validate_default=True)

    @field_validator("cost")
    @classmethod
    def _from_the_list(cls, cost: float | None, info: ValidationInfo) -> float | None:
        told = info.data.get
        return cost_of(told("model"), told("input_tokens"), told("output_tokens")) if cost is None else cost


class Calls(BaseModel):
    calls: list[Any] = Field(max_length=MAX_BATCH)


class Scores(BaseModel):
    scores: list[Any] = Field(max_length=MAX_BATCH)


@router.post("/calls", responses=OVERLOADED)
async def report_calls(context: AsApp, intake: Limiter, body: Calls) -> Receipt:
    """One that is malformed is refused, and the rest are kept. Repeating a batch is harmless."""
    async with intake.turn(len(body.calls)):
        batch = await asyncio.to_thread(Batch, PricedCall, body.calls)
        batch.keep_covered(context.caller)
        return batch.receipt(await context.database.write(ingest.add_calls, batch.valid, datetime.now(UTC)))


@router.post("/scores", responses=OVERLOADED)
async def report_scores(context: AsApp, intake: Limiter, body: Scores) -> Receipt:
    """One that is malformed or out of range is refused, and the rest are kept. It may arrive before its call."""
    now = datetime.now(UTC)  # before it waits, so that of two ratings the one that was sent later is the later
    async with intake.turn(len(body.scores)):
        batch = await asyncio.to_thread(Batch, ScoreReport, body.scores)
        return batch.receipt(await context.database.write(ingest.add_scores, batch.valid, now, context.caller))
