"""Stores the calls and scores that apps report."""

import asyncio
from datetime import datetime
from functools import partial
from typing import Any

from pydantic import BaseModel, Field, ValidationInfo, field_validator

from adapters.prices import cost_of
from application.context import Context
from application.report_batches import Batch, Receipt
from domain.traffic.reports import MAX_BATCH, Amount, CallReport, ScoreReport, TokenLimits
from store.traffic import ingest


class PricedCall(CallReport):
    """A call whose cost the service fills in, so that an app needs no price list."""

    cost: Amount | None = Field(None, validate_default=True)

    @field_validator("cost")
    @classmethod
    def _default_to_list_price(cls, cost: float | None, info: ValidationInfo) -> float | None:
        field = info.data.get
        return cost_of(field("model"), field("input_tokens"), field("output_tokens")) if cost is None else cost


class Calls(BaseModel):
    calls: list[Any] = Field(max_length=MAX_BATCH)


class Scores(BaseModel):
    scores: list[Any] = Field(max_length=MAX_BATCH)


async def report_calls(context: Context, body: Calls) -> Receipt:
    batch = await asyncio.to_thread(Batch, PricedCall, body.calls)
    batch.refuse_outside_limits(context.caller)
    write = partial(context.database.write, ingest.add_calls, batch.valid)
    return batch.receipt(await context.guards.reports.store(write))


async def report_scores(context: Context, body: Scores, received_at: datetime) -> Receipt:
    batch = await asyncio.to_thread(Batch, ScoreReport, body.scores)
    limits = TokenLimits(context.caller.prefix, context.caller.env)
    write = partial(context.database.write, ingest.add_scores, batch.valid, received_at, limits)
    return batch.receipt(await context.guards.reports.store(write))
