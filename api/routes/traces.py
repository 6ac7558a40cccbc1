"""From one answer back to the version behind it, and to the people and the evidence that let it out."""

from datetime import datetime

from fastapi import APIRouter
from sqlmodel import Session

from api.context import AsViewer
from api.stats_view import PinChange
from domain.base import Value
from domain.gate import GateVerdict
from domain.refusals import NotFound
from domain.roles import Caller
from domain.state import Approval, Release
from domain.tracing import Canary, why
from domain.traffic import CallReport, Id
from store import traces

router = APIRouter(prefix="/v1", tags=["stats"])


class TracedVersion(Value):
    hash: str
    author: str
    on_behalf_of: str | None
    published_at: datetime
    changelog: str
    deprecated: str | None


class TracedRelease(Value):
    id: str
    state: str
    """As it is now."""
    started_by: str
    approvals_needed: int
    approvals: tuple[Approval, ...]
    gate: GateVerdict | None
    report: str
    """The route that has the gate's report, case by case."""


class TracedScore(Value):
    name: str
    value: float
    at: datetime
    comment: str | None


class Trace(Value):
    call: CallReport
    why: str
    """Why the key got this version."""
    version: TracedVersion | None
    """Null if the app named one that was never published."""
    pinned: PinChange | None
    """What had last brought the version to the call's environment."""
    release: TracedRelease | None
    """Null if none had started by the time of the call."""
    scores: list[TracedScore]
    captured: bool
    """Whether its inputs are stored."""


@router.get("/calls/{call}")
async def trace_call(context: AsViewer, call: Id) -> Trace:
    """The exact version, who wrote and approved it, its gate's verdict, and why the key got it."""
    return await context.database.read(_trace, call, context.caller)


def _trace(session: Session, call_id: str, caller: Caller) -> Trace:
    call = traces.call(session, call_id)
    # One answer for both, so that a limited token learns nothing of another prompt's calls.
    if call is None or not caller.covers(call.prompt, call.env):
        raise NotFound(f"There is no call {call_id}. It may not be reported yet, or be past retention, or erased.")
    version, pinned = traces.version(session, call), traces.pinned(session, call)
    drawing, release = traces.drawing(session, call), traces.release(session, call)
    return Trace(
        call=call,
        why=why(call, Canary(drawing.version, drawing.terms.policy.canary.steps) if drawing else None),
        version=version
        and TracedVersion.model_validate(
            {name: vars(version).get(name) for name in TracedVersion.model_fields}
            | {"changelog": version.about.changelog}
        ),
        pinned=pinned and PinChange.of(*pinned),
        release=release and _traced(release),
        scores=[TracedScore.model_validate(row, from_attributes=True) for row in traces.scores(session, call)],
        captured=traces.is_captured(session, call),
    )


def _traced(release: Release) -> TracedRelease:
    return TracedRelease(
        id=release.id,
        state=release.state,
        started_by=release.started_by,
        approvals_needed=release.terms.approvals,
        approvals=release.approvals,
        gate=release.gate,
        report=f"/v1/reports/{release.id}",
    )
