"""The route that traces a call back to its version and release."""

from fastapi import APIRouter

from api.dependencies import AsViewer
from application import traces
from application.traces import Trace
from domain.traffic.reports import Id

router = APIRouter(prefix="/v1", tags=["stats"])


@router.get("/calls/{call}")
async def trace_call(context: AsViewer, call: Id) -> Trace:
    """The exact version, who wrote and approved it, its gate's verdict, and why the key got it."""
    return await traces.trace_call(context, call)
