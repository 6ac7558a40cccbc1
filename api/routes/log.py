"""Routes that read and verify the event log, and rebuild its projections."""

from typing import Annotated

from fastapi import APIRouter, Query

from api.dependencies import REPORT, AsAdmin, AsViewer
from application import audit_log
from application.audit_log import EventView, Rebuilt, Verification
from domain.common.names import PromptName
from domain.lifecycle.hash_chain import Record

router = APIRouter(prefix="/v1", tags=["log"])
After = Annotated[int, Query(ge=0, lt=2**63, description="The last `seq` of the page before.")]


@router.get("/log", dependencies=REPORT)
async def read_log(
    context: AsViewer,
    prompt: PromptName | None = None,
    after: After = 0,
    limit: Annotated[int, Query(ge=1, le=1000)] = 1000,
) -> list[EventView]:
    """Events, oldest first. For the next page, send the last `seq` as `after`."""
    return await audit_log.read_log(context, prompt, after, limit)


@router.get("/log/records", dependencies=REPORT)
async def read_records(
    context: AsViewer, after: After = 0, limit: Annotated[int, Query(ge=1, le=1000)] = 200
) -> list[Record]:
    """The whole log, with each field exactly as the hash chain covers it, so that a copy can be checked offline."""
    return await audit_log.read_records(context, after, limit)


@router.get("/verify")
async def verify(context: AsViewer) -> Verification:
    """Checks the hash chain, and the projections against a replay."""
    return await audit_log.verify(context)


@router.post("/rebuild")
async def rebuild(context: AsAdmin) -> Rebuilt:
    """Drops the projections and replays the log. Commands share the log's lock with the rebuild; reads continue."""
    return await audit_log.rebuild(context)
