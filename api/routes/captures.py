"""Users' inputs, for shadow runs and for new cases."""

import asyncio
from datetime import UTC, datetime
from typing import Annotated, Any

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from api.dependencies import AsApp, AsViewer
from api.ingest_limiter import OVERLOADED, Limiter
from api.report_batches import Batch, Receipt
from domain.common.names import Env, PromptName
from domain.common.timestamps import parse_moment
from domain.common.version_numbers import Number
from domain.traffic.reports import MAX_BATCH, Capture, Id
from store.registry import catalog
from store.traffic import captures

router = APIRouter(prefix="/v1/captures", tags=["apps"])

_WEIGHT = 10
"""A capture holds text, so it counts as this many calls towards the backlog."""


class Captures(BaseModel):
    captures: list[Any] = Field(max_length=MAX_BATCH)


@router.post("", responses=OVERLOADED)
async def report_captures(context: AsApp, intake: Limiter, body: Captures) -> Receipt:
    """Nothing is stored for a prompt whose policy has capture off. Repeating a batch is harmless."""
    async with intake.turn(_WEIGHT * len(body.captures)):
        batch = await asyncio.to_thread(Batch, Capture, body.captures)
        batch.keep_covered(context.caller)
        return batch.receipt(await context.database.write(captures.add, batch.valid, datetime.now(UTC)))


@router.get("")
async def list_captures(
    context: AsViewer,
    prompt: PromptName,
    env: Env = "prod",
    call: Annotated[list[Id] | None, Query(max_length=MAX_BATCH)] = None,
    version: Number | None = None,
    since: str | None = None,
    failed: bool = False,
    limit: Annotated[int, Query(ge=1, le=MAX_BATCH)] = 20,
) -> list[Capture]:
    """Newest first. `failed` keeps those whose call had an error, an invalid output or a refusal."""
    context.caller.require_prompt(prompt)
    context.caller.require_env(env)
    await context.database.read(catalog.prompt, prompt)
    start = None if since is None else parse_moment(since, datetime.now(UTC))
    return await context.database.read(
        captures.newest, prompt, env, limit, calls=call or (), version=version, since=start, failed=failed
    )
