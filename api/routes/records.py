from typing import Annotated

from fastapi import APIRouter, Query

from api.context import AsViewer
from domain.chain import Record
from store import log

router = APIRouter(prefix="/v1", tags=["log"])


@router.get("/records")
async def read_records(
    context: AsViewer,
    after: Annotated[int, Query(ge=0, lt=2**63)] = 0,
    limit: Annotated[int, Query(ge=1, le=1000)] = 200,
) -> list[Record]:
    """The whole log as its hash chain covers it, oldest first. For the next page, send the last `seq` as `after`."""
    context.caller.require_no_limits()
    return [log.record(row) for row in await context.database.read(log.read, None, after, limit)]
