import json
from datetime import datetime
from typing import Annotated, Any, Self

from fastapi import APIRouter, Query
from pydantic import BaseModel

from api.dependencies import AsAdmin, AsViewer
from domain.common.names import PromptName
from domain.lifecycle.hash_chain import Record
from store.db.tables.log import EventRow
from store.eventlog import log, replay
from store.registry import catalog

router = APIRouter(prefix="/v1", tags=["log"])

After = Annotated[int, Query(ge=0, lt=2**63, description="The last `seq` of the page before.")]


class EventView(BaseModel):
    seq: int
    type: str
    schema_version: int
    prompt: str
    actor: str
    at: datetime
    reason: str
    override: bool
    data: dict[str, Any]
    hash: str

    @classmethod
    def of(cls, row: EventRow) -> Self:
        data = json.loads(row.data)
        return cls.model_validate(
            row.model_dump() | {"reason": data.pop("reason"), "override": data.pop("override"), "data": data}
        )


class Verification(BaseModel):
    ok: bool
    events: int
    head: str
    problems: list[str]


class Rebuilt(BaseModel):
    events: int


@router.get("/log")
async def read_log(
    context: AsViewer,
    prompt: PromptName | None = None,
    after: After = 0,
    limit: Annotated[int, Query(ge=1, le=1000)] = 1000,
) -> list[EventView]:
    """Oldest first. For the next page, send the last `seq` as `after`."""
    if prompt is not None:
        context.caller.require_prompt(prompt)
        await context.database.read(catalog.prompt, prompt)
    rows = await context.database.read(log.read, prompt, after, limit, context.caller.prefix)
    return [EventView.of(row) for row in rows]


@router.get("/log/records")
async def read_records(
    context: AsViewer, after: After = 0, limit: Annotated[int, Query(ge=1, le=1000)] = 200
) -> list[Record]:
    """The whole log, with each field exactly as the hash chain covers it, so that a copy can be checked offline."""
    context.caller.require_no_limits()
    return [log.record(row) for row in await context.database.read(log.read, None, after, limit)]


@router.get("/verify")
async def verify(context: AsViewer) -> Verification:
    """Checks the hash chain, and the projections against a replay."""
    context.caller.require_no_limits()
    found = await context.database.read(replay.verify)
    return Verification(ok=not found.problems, **found._asdict())


@router.post("/rebuild")
async def rebuild(context: AsAdmin) -> Rebuilt:
    """Drops the projections and replays the log. Commands take turns with it, and reads go on."""
    context.caller.require_no_limits()
    return Rebuilt(events=await replay.rebuild(context.database))
