import asyncio
from typing import Annotated

from fastapi import APIRouter, Path, Query, Request
from pydantic import ValidationError

from api.context import AsAuthor, AsViewer
from domain.base import Text
from domain.refusals import Invalid
from domain.state import SuiteRef
from domain.suite import MAX_BYTES, Case, Suite
from formats.problems import describe
from store import suites

router = APIRouter(prefix="/v1", tags=["suites"])

SuiteHash = Annotated[str, Path(pattern=r"^[0-9a-f]{64}$")]
_BODY = {"required": True, "content": {"application/json": {"schema": {"$ref": "#/components/schemas/Suite"}}}}


@router.post("/suites", max_body_size=MAX_BYTES, openapi_extra={"requestBody": _BODY})
async def upload_suite(context: AsAuthor, request: Request) -> SuiteRef:
    """Stores a suite by its hash. Publishing a version with that hash puts it to use."""
    # Read here, so that a caller is known before a large body is, and checking it does not hold up the event loop.
    suite, fingerprints = await asyncio.to_thread(_parse, await request.body())
    return await context.database.write(suites.save, suite, fingerprints)


@router.get("/suites/{suite}")
async def get_suite(context: AsViewer, suite: SuiteHash) -> Suite:
    return await context.database.read(suites.load, suite)


@router.get("/suites/{suite}/cases")
async def get_cases(
    context: AsViewer, suite: SuiteHash, case: Annotated[list[Text], Query(max_length=1000)]
) -> list[Case]:
    """Some cases by their ids, such as those that a release removed or changed."""
    return await context.database.read(suites.cases, suite, case)


def _parse(body: bytes) -> tuple[Suite, list[str]]:
    try:
        suite = Suite.model_validate_json(body)
    except ValidationError as error:
        raise Invalid("\n".join(map(describe, error.errors()[:20]))) from None
    return suite, suite.fingerprints()
