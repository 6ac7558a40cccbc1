"""Selects calls by their metrics: a version's worst, stable's typical ones, and the captures that meet a condition."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Select, case, null
from sqlmodel import Session, and_, col, select

from domain.rollout.policy import Policy
from domain.traffic.conditions import Condition
from domain.traffic.reports import Capture
from domain.traffic.time_buckets import moment_of
from store.analysis.observations import built_in_values
from store.db.tables.grading import GradeRow
from store.db.tables.traffic import CallRow, CaptureRow, ScoreRow
from store.traffic import captures
from store.traffic.captures import OF_THE_CALL
from store.traffic.exposure import ReleaseCalls
from store.traffic.scores import within_range

_TYPICAL_AMONG = 60
"""How many of stable's newest captures the typical ones are chosen from."""


class Sample(NamedTuple):
    call: CallRow
    capture: Capture | None
    value: float | None
    comment: str | None
    undecided: str | None
    """Why the metric's check could not decide on the reply."""


def meets(policy: Policy, condition: Condition) -> list[Any]:
    """Returns the SQL conditions under which a row of `calls` meets the condition."""
    value, score = _measure(policy, condition.metric)
    return [condition.holds_for(value), *([] if score is None else [score])]


def captures_meeting(policy: Policy, condition: Condition, calls: ReleaseCalls | None = None) -> list[Any]:
    """Returns the SQL conditions under which a row of `captures` belongs to a call that meets the condition."""
    return [OF_THE_CALL, *meets(policy, condition), *(calls.where() if calls else [])]


def captures_of(ids: Collection[str]) -> list[Any]:
    return [col(CaptureRow.call).in_(ids)]


def among(session: Session, policy: Policy, condition: Condition, ids: Collection[str]) -> set[str]:
    return set(session.exec(select(CallRow.id).where(col(CallRow.id).in_(ids), *meets(policy, condition))))


def worst(session: Session, calls: ReleaseCalls, condition: Condition, limit: int) -> list[str]:
    """Returns the ids of the worst calls that meet the condition. Those with more to read come first."""
    value, score = _measure(policy := calls.release.terms.policy, condition.metric)
    kept = case((col(CaptureRow.outputs).is_not(None), 0), (col(CaptureRow.call).is_not(None), 1), else_=2)
    order = [kept, value if condition.operator == "<" else value.desc()]
    order += [] if score is None else [col(ScoreRow.comment).is_(None)]
    query = select(CallRow.id).outerjoin(CaptureRow, OF_THE_CALL).where(*calls.where(), *meets(policy, condition))
    return list(session.exec(query.order_by(*order, col(CallRow.at).desc(), col(CallRow.id)).limit(limit)))


def undecided(session: Session, calls: ReleaseCalls, metric: str, limit: int) -> list[str]:
    """Returns the ids of the newest calls on whose reply a metric's check could not decide."""
    query = select(CallRow.id).join(GradeRow, _undecided_job(metric)).where(GradeRow.owner == calls.release.id)
    return list(
        session.exec(query.where(*calls.where()).order_by(col(CallRow.at).desc(), col(CallRow.id)).limit(limit))
    )


def typical(session: Session, calls: ReleaseCalls, stable: str, metric: str, limit: int) -> list[str]:
    """Returns the ids of stable's captured replies nearest the median, among its last while the version was served.

    Calls that sent the same text count as one.
    """
    value, score = _measure(calls.release.terms.policy, metric)
    query = (
        Select[Any](col(CallRow.id), value, col(CallRow.text_hash)).select_from(CaptureRow).join(CallRow, OF_THE_CALL)
    )
    query = query if score is None else query.outerjoin(ScoreRow, score)
    query = query.where(
        col(CaptureRow.prompt) == calls.prompt,
        col(CaptureRow.at) < moment_of(calls.extent.end + 1),
        col(CaptureRow.env) == "prod",
        col(CaptureRow.version) == stable,
        col(CaptureRow.outputs).is_not(None),
    )
    newest = query.order_by(col(CaptureRow.at).desc(), col(CaptureRow.call)).limit(_TYPICAL_AMONG)
    rows: Sequence[Any] = session.connection().execute(newest).all()
    if values := sorted(measured for _, measured, _ in rows if measured is not None):
        median = values[len(values) // 2]
        rows = sorted((row for row in rows if row[1] is not None), key=lambda row: abs(row[1] - median))
    by_input: dict[str, str] = {}
    for call, _, text_hash in rows:
        by_input.setdefault(text_hash or call, call)
    return list(by_input.values())[:limit]


def load(session: Session, policy: Policy, metric: str, ids: Sequence[str]) -> list[Sample]:
    """Returns those of the calls that are still stored, in the given order, each with its value of the metric."""
    if not ids:
        return []
    value, score = _measure(policy, metric)
    query = Select[Any](
        CallRow,
        CaptureRow,
        value.label("measured"),
        null() if score is None else col(ScoreRow.comment),
        col(GradeRow.cause),
    )
    query = query.select_from(CallRow).outerjoin(CaptureRow, OF_THE_CALL).outerjoin(GradeRow, _undecided_job(metric))
    query = query.where(col(CallRow.id).in_(ids))
    rows = session.exec(query if score is None else query.outerjoin(ScoreRow, score))  # type: ignore[call-overload]
    found = {
        call.id: Sample(call, capture and captures.decode(capture), *measured) for call, capture, *measured in rows
    }
    return [found[call] for call in ids if call in found]


def _undecided_job(metric: str) -> Any:
    return and_(col(GradeRow.call) == CallRow.id, col(GradeRow.metric) == metric, col(GradeRow.state) == "failed")


def _measure(policy: Policy, metric: str) -> tuple[Any, Any]:
    """Returns the SQL for a call's value of a metric, and for a score also the condition that joins the score."""
    if metric in (built_in := built_in_values(policy)):
        return built_in[metric], None
    in_range = [within_range(policy.metrics[metric])] if metric in policy.metrics else []
    return col(ScoreRow.value), and_(col(ScoreRow.call) == CallRow.id, col(ScoreRow.name) == metric, *in_range)
