"""What apps report."""

import asyncio
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any, TypeVar

from fastapi import APIRouter
from pydantic import BaseModel, Field, ValidationError

from adapters.prices import cost_of
from api.context import AsApp
from domain.traffic import MAX_BATCH, CallReport, Report, ScoreReport
from formats.problems import describe
from store import traffic

router = APIRouter(prefix="/v1", tags=["apps"])

R = TypeVar("R", bound=Report)


class Calls(BaseModel):
    calls: list[Any] = Field(max_length=MAX_BATCH)


class Scores(BaseModel):
    scores: list[Any] = Field(max_length=MAX_BATCH)


class Refusal(BaseModel):
    index: int
    reason: str


class Receipt(BaseModel):
    accepted: int
    refused: list[Refusal]


@router.post("/calls")
async def report_calls(context: AsApp, body: Calls) -> Receipt:
    """One that is malformed is refused, and the rest are kept. Repeating a batch is harmless."""
    calls, refused = _sift(CallReport, body.calls)
    for index in [index for index, call in calls.items() if not context.caller.covers(call.prompt, call.env)]:
        refused[index] = f"the token may not report on {calls.pop(index).prompt} there"
    priced = await asyncio.to_thread(_priced, calls.values())
    await context.database.write(traffic.add_calls, priced, datetime.now(UTC))
    return _receipt(len(body.calls), refused)


@router.post("/scores")
async def report_scores(context: AsApp, body: Scores) -> Receipt:
    """One that is malformed or out of range is refused, and the rest are kept. It may arrive before its call."""
    scores, refused = _sift(ScoreReport, body.scores)
    out_of_range = await context.database.write(traffic.add_scores, list(scores.values()), datetime.now(UTC))
    places = list(scores)
    return _receipt(len(body.scores), refused | {places[index]: why for index, why in out_of_range.items()})


def _priced(calls: Iterable[CallReport]) -> list[CallReport]:
    """Here, so that an app needs no price list."""
    return [
        call if call.cost is not None else call.but(cost=cost_of(call.model, call.input_tokens, call.output_tokens))
        for call in calls
    ]


def _sift(kind: type[R], reports: list[Any]) -> tuple[dict[int, R], dict[int, str]]:
    valid, refused = {}, {}
    for index, report in enumerate(reports):
        try:
            valid[index] = kind.model_validate(report)
        except ValidationError as error:
            refused[index] = describe(error.errors()[0])
    return valid, refused


def _receipt(total: int, refused: dict[int, str]) -> Receipt:
    refusals = [Refusal(index=index, reason=reason) for index, reason in sorted(refused.items())]
    return Receipt(accepted=total - len(refused), refused=refusals)
