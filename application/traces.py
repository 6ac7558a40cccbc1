"""Traces a call back to its version, and to the approvals and the gate verdict that released the version."""

from datetime import datetime

from sqlmodel import Session

from application.context import Context
from application.views.stats import PinChange
from domain.common.errors import NotFound
from domain.common.value import Value
from domain.evals.gate import GateVerdict
from domain.lifecycle.authorization import Caller
from domain.lifecycle.routing_explanation import explain_routing
from domain.lifecycle.state import Approval, Experiment, Release, ReviewedVersion, Version
from domain.traffic.reports import CallReport, Id
from store.traffic import call_trace


class TracedVersion(Value):
    hash: str
    author: str
    on_behalf_of: str | None
    published_at: datetime
    changelog: str
    deprecated: str | None


class TracedRelease(Value):
    """A release, or an experiment's variant, which passes the same gate and review."""

    id: str
    """`/v1/reports/ID` has its gate's report."""
    state: str
    """The current state."""
    started_by: str
    approvals_needed: int
    approvals: tuple[Approval, ...]
    gate: GateVerdict | None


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
    """Null if the app named a version that was never published."""
    pinned: PinChange | None
    """The pin change that last brought the version to the call's environment."""
    release: TracedRelease | None
    """Null if no release had started by the time of the call."""
    scores: list[TracedScore]
    captured: bool
    """Whether the call's inputs are stored."""


async def trace_call(context: Context, call: Id) -> Trace:
    return await context.database.read(_trace, call, context.caller)


def _trace(session: Session, call_id: str, caller: Caller) -> Trace:
    call = call_trace.call(session, call_id)
    # The same error in both cases, so that a limited token learns nothing about another prompt's calls.
    if call is None or not caller.covers(call.prompt, call.env):
        raise NotFound(f"There is no call {call_id}. It may not be reported yet, or be past retention, or erased.")
    version, pinned, drawing = (
        call_trace.version(session, call),
        call_trace.last_pin_change(session, call),
        call_trace.routed_by(session, call),
    )
    return Trace(
        call=call,
        why=explain_routing(call, drawing),
        version=_traced_version(version) if version else None,
        pinned=PinChange.of(*pinned) if pinned else None,
        release=_release_behind(session, call, drawing),
        scores=[TracedScore.model_validate(row, from_attributes=True) for row in call_trace.scores(session, call)],
        captured=call_trace.is_captured(session, call),
    )


def _traced_version(version: Version) -> TracedVersion:
    return TracedVersion(changelog=version.about.changelog, **version.model_dump(include={*TracedVersion.model_fields}))


def _release_behind(session: Session, call: CallReport, drawing: Release | Experiment | None) -> TracedRelease | None:
    """Find the release or variant behind a call. A call routed to stable or the control has an earlier release."""
    if isinstance(drawing, Release) and drawing.version == call.version:
        return _traced_release(drawing, drawing)
    if isinstance(drawing, Experiment):
        for variant in drawing.variants:
            if variant.version == call.version:
                return _traced_release(variant, drawing)
    return _traced_release(release, release) if (release := call_trace.release(session, call)) else None


def _traced_release(reviewed: ReviewedVersion, within: Release | Experiment) -> TracedRelease:
    return TracedRelease(
        id=reviewed.id,
        state=getattr(reviewed, "ending", None) or within.state,
        started_by=within.started_by,
        approvals_needed=reviewed.terms.approvals_needed,
        approvals=reviewed.approvals,
        gate=reviewed.gate,
    )
