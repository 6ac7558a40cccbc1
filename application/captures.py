"""Stores and lists captured user inputs, which feed shadow runs and new eval cases."""

import asyncio
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from pydantic import BaseModel, Field
from sqlmodel import Session

from application import samples
from application.context import Context
from application.report_batches import Batch, Receipt
from application.samples import SelectedCapture
from domain.common.names import Env
from domain.common.timestamps import parse_moment
from domain.common.version_numbers import Number
from domain.traffic.conditions import Condition
from domain.traffic.reports import MAX_BATCH, Capture, Id
from store.registry import catalog
from store.traffic import captures


class Captures(BaseModel):
    captures: list[Any] = Field(max_length=MAX_BATCH)


async def report_captures(context: Context, body: Captures) -> Receipt:
    batch = await asyncio.to_thread(Batch, Capture, body.captures)
    batch.refuse_outside_limits(context.caller)
    return batch.receipt(await context.database.write(captures.add, batch.valid))


async def list_captures(
    context: Context,
    prompt: str,
    env: Env = "prod",
    call: list[Id] | None = None,
    version: Number | None = None,
    since: str | None = None,
    failed: bool = False,
    limit: int = 20,
    release: str | None = None,
    score: str | None = None,
) -> list[SelectedCapture]:
    context.caller.require_prompt(prompt)
    context.caller.require_env(env)
    await context.database.read(catalog.prompt, prompt)
    start = None if since is None else parse_moment(since, datetime.now(UTC))
    condition = None if score is None else Condition.parse(score)
    release_id = None if release is None else (await context.release(release)).release.id

    def select(session: Session) -> list[SelectedCapture]:
        def newest(where: Sequence[Any]) -> list[Capture]:
            return captures.newest(
                session, prompt, env, limit, calls=call or (), version=version, since=start, failed=failed, where=where
            )

        if release_id:
            return samples.by_release(session, prompt, release_id, condition, newest, limit)
        if condition:
            return samples.by_score(session, prompt, condition, newest)
        return [SelectedCapture(**dict(capture)) for capture in newest(())]

    return await context.database.read(select)
