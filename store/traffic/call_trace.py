"""Looks up one call and its context: scores, version, release and pin."""

import json
from collections.abc import Sequence

from sqlmodel import Session, col, select

from domain.lifecycle.events import ExperimentWentLive
from domain.lifecycle.state import Experiment, Release, Version
from domain.traffic.reports import CallReport
from store.db.tables.log import EventRow
from store.db.tables.projections import ExperimentRow, PinChangeRow, ReleaseRow, VersionRow
from store.db.tables.traffic import CallRow, CaptureRow, ScoreRow
from store.eventlog.projections import load_head
from store.traffic import score_names
from store.traffic.captures import OF_THE_CALL


def call(session: Session, call_id: str) -> CallReport | None:
    row = session.get(CallRow, call_id)
    return None if row is None else CallReport.model_validate(row.model_dump())


def scores(session: Session, call: CallReport) -> Sequence[ScoreRow]:
    name, shown = (
        col(ScoreRow.name),
        score_names.of(session, call.prompt, load_head(session, call.prompt)[0].policy.metrics),
    )
    return session.exec(select(ScoreRow).where(ScoreRow.call == call.id, name.in_(shown)).order_by(name)).all()


def is_captured(session: Session, call: CallReport) -> bool:
    return session.exec(select(CaptureRow.call).where(CallRow.id == call.id, OF_THE_CALL)).first() is not None


def version(session: Session, call: CallReport) -> Version | None:
    row = session.get(VersionRow, (call.prompt, call.version))
    return None if row is None else Version.model_validate_json(row.data)


def routed_by(session: Session, call: CallReport) -> Release | Experiment | None:
    """Returns the canary's release or the experiment that routed the call, whichever arm the call went to."""
    if call.release and (release := session.get(ReleaseRow, call.release)) and release.prompt == call.prompt:
        return Release.model_validate_json(release.data)
    if call.release and (experiment := session.get(ExperimentRow, call.release)) and experiment.prompt == call.prompt:
        return Experiment.model_validate_json(experiment.data)
    return None


def release(session: Session, call: CallReport) -> Release | None:
    """Returns the release of the call's version that got furthest, among those started before the call.

    The newest release wins a tie.
    """
    query = select(ReleaseRow.data).where(ReleaseRow.prompt == call.prompt, ReleaseRow.version == call.version)
    attempts = map(Release.model_validate_json, session.exec(query.order_by(col(ReleaseRow.started_seq).desc())))
    earlier = (attempt for attempt in attempts if call.at and attempt.started_at <= call.at)
    return max(earlier, key=lambda each: (call.env == "prod" and each.state == "prod", each.staged), default=None)


def last_pin_change(session: Session, call: CallReport) -> tuple[PinChangeRow, EventRow] | None:
    """Returns the last pin change before the call that concerned the call's version, with its event.

    Changes that concern only another version's canary are skipped.
    """
    earlier = (
        col(PinChangeRow.prompt) == call.prompt,
        col(PinChangeRow.env) == call.env,
        col(PinChangeRow.at) <= call.at,
    )
    query = select(PinChangeRow, EventRow).where(EventRow.seq == PinChangeRow.seq, *earlier)
    for change, event in session.exec(query.order_by(col(PinChangeRow.seq).desc())).all():
        data = json.loads(event.data)
        named = data.get("restored", data.get("version")) == call.version
        if (named and call.version in (change.version, change.candidate)) or (
            event.type == ExperimentWentLive.type and call.version in change.variants
        ):
            return change, event
    return None
