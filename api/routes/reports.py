from typing import Annotated, Literal

from fastapi import APIRouter, Query
from pydantic import BaseModel

from api.context import AsViewer
from domain.gate import CaseResult, GateVerdict
from store import results

router = APIRouter(prefix="/v1", tags=["releases"])


class Report(BaseModel):
    gate: GateVerdict | None
    cases: list[CaseResult]


@router.get("/reports/{release:path}")
async def get_report(
    context: AsViewer,
    release: str,
    outcome: Annotated[list[Literal["passed", "failed", "errored"]] | None, Query()] = None,
    limit: Annotated[int | None, Query(ge=1, le=100_000)] = None,
) -> Report:
    """What the gate saw, case by case."""
    found = (await context.release(release)).release
    return Report(gate=found.gate, cases=await context.database.read(results.load, found.id, outcome or (), limit))
