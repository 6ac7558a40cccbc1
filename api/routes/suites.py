"""Routes that upload and read eval suites."""

from typing import Annotated

from fastapi import APIRouter, Path, Request

from api.dependencies import REPORT, AsAuthor, AsViewer
from api.problems import parsed
from application import bulk_work, suites
from domain.evals.suite import MAX_BYTES, Suite
from domain.lifecycle.state import SuiteRef

router = APIRouter(prefix="/v1", tags=["suites"])

SuiteHash = Annotated[str, Path(pattern=r"^[0-9a-f]{64}$")]
_BODY = {"required": True, "content": {"application/json": {"schema": {"$ref": "#/components/schemas/Suite"}}}}


@router.post("/suites", max_body_size=MAX_BYTES, openapi_extra={"requestBody": _BODY})
async def upload_suite(context: AsAuthor, request: Request) -> SuiteRef:
    """Stores a suite by its hash. Publishing a version with that hash puts the suite to use."""
    # Read here, so that the caller is authenticated before a large body is read, and parsed off the event loop.
    return await suites.upload_suite(context, await bulk_work.compute(parsed, Suite, await request.body()))


@router.get("/suites/{suite}", dependencies=REPORT)
async def get_suite(context: AsViewer, suite: SuiteHash) -> Suite:
    return await suites.get_suite(context, suite)
