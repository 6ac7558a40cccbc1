"""Stores the calls and scores that apps report."""

import asyncio
from datetime import datetime
from functools import partial
from typing import Any

from pydantic import BaseModel, Field, ValidationInfo, field_validator

from adapters.prices import cost_of
from application.context import Context
from application.report_batches import Batch, Receipt
from domain.traffic.reports import MAX_BATCH, Amount, CallReport, ScoreReport, StartReport, TokenLimits
from store.traffic import ingest


class PricedCall(CallReport):
    """A call whose cost the service fills in, so that an app needs no price list."""

    cost: Amount | None = Field(None, validate_default=True)

    @field_validator("cost")
    @classmethod
    def _default_to_list_price(cls, cost: float | None, info: ValidationInfo) -> float | None:
        if cost is not None:
            return cost
        field = info.data.get
        cached = field("cache_read_tokens"), field("cache_write_tokens")
        return cost_of(field("model"), field("input_tokens"), field("output_tokens"), *cached)


class Calls(BaseModel):
    calls: list[Any] = Field(max_length=MAX_BATCH)
    starts: list[Any] = Field(default_factory=list, max_length=MAX_BATCH)


class Scores(BaseModel):
    scores: list[Any] = Field(max_length=MAX_BATCH)


async def report_calls(context: Context, body: Calls) -> Receipt:
    calls, starts = await asyncio.to_thread(lambda: (Batch(PricedCall, body.calls), Batch(StartReport, body.starts)))
    calls.refuse_outside_limits(context.caller)
    starts.refuse_outside_limits(context.caller)
    write = partial(context.database.write, ingest.add_calls, calls.valid, starts.valid)
    refused, first_start = await context.guards.reports.store(write), len(calls.valid)
    receipt = calls.receipt({index: reason for index, reason in refused.items() if index < first_start})
    of_starts = {index - first_start: reason for index, reason in refused.items() if index >= first_start}
    receipt.refused_starts = starts.receipt(of_starts).refused
    return receipt


async def report_scores(context: Context, body: Scores, received_at: datetime) -> Receipt:
    batch = await asyncio.to_thread(Batch, ScoreReport, body.scores)
    limits = TokenLimits(context.caller.prefix, context.caller.env)
    write = partial(context.database.write, ingest.add_scores, batch.valid, received_at, limits)
    return batch.receipt(await context.guards.reports.store(write))
