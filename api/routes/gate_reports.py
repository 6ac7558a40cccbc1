"""The route that reads an eval gate's report."""

from typing import Annotated

from fastapi import APIRouter, Query

from api.dependencies import REPORT, AsViewer
from application import gate_reports
from application.gate_reports import GateReport
from domain.evals.case_results import Change, Outcome
from domain.evals.suite import MAX_CASES

router = APIRouter(prefix="/v1", tags=["releases"])


@router.get("/reports/{release:path}", dependencies=REPORT)
async def get_report(
    context: AsViewer,
    release: str,
    outcome: Annotated[list[Outcome] | None, Query()] = None,
    change: Annotated[list[Change] | None, Query()] = None,
    limit: Annotated[int | None, Query(ge=0, le=MAX_CASES)] = None,
    offset: Annotated[int, Query(ge=0, le=MAX_CASES)] = 0,
) -> GateReport:
    """The gate's results, case by case in the suite's order, with prod's output beside the version's.

    An experiment's variant has a report too, under the variant's id.
    """
    return await gate_reports.get_report(context, release, outcome, change, limit, offset)
