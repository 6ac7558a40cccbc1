"""The route that publishes a folder's versions, policies and releases in one transaction."""

from fastapi import APIRouter, Request

from api.dependencies import AsAuthor
from api.problems import parsed
from application import bulk_work
from application.sync import Sync, Synced, apply_sync

router = APIRouter(prefix="/v1", tags=["versions"])

MAX_BYTES = 100_000_000

_SCHEMA = Sync.model_json_schema(ref_template="#/components/schemas/{model}")
del _SCHEMA["$defs"]
_SCHEMA["properties"]["policies"]["additionalProperties"] = {"type": "object"}
_BODY = {"required": True, "content": {"application/json": {"schema": _SCHEMA}}}


@router.post("/syncs", max_body_size=MAX_BYTES, openapi_extra={"requestBody": _BODY})
async def sync(context: AsAuthor, request: Request) -> Synced:
    """Publishes versions in the order given, all or none. Repeating the request changes nothing.

    A dry run answers with each refusal, and does not need the suites to be uploaded.
    """
    # Read here, so that the caller is authenticated before a large body is read.
    return await apply_sync(context, await bulk_work.compute(parsed, Sync, await request.body()))
