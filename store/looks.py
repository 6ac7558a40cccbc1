"""What the judge reads, and its newest look."""

from datetime import datetime
from typing import Any

from sqlalchemy import Float, Integer, cast
from sqlmodel import Session, col, func, select

from domain.policy import BUILT_IN_METRICS
from domain.state import Release
from domain.verdicts import Look
from store.sql import upsert
from store.tables.traffic import CallRow, LookRow, ScoreRow

_BUILT_IN: dict[str, Any] = {
    "error": cast(col(CallRow.error).is_not(None), Integer),
    "invalid_output": cast(col(CallRow.invalid_output), Integer),
    "refusal": cast(col(CallRow.refusal), Integer),
    "latency_ms": col(CallRow.latency_ms),
    "tokens": cast(col(CallRow.input_tokens), Float) + col(CallRow.output_tokens),
    "cost": col(CallRow.cost),
}


def key_means(session: Session, release: Release, metric: str) -> list[tuple[str, int, float]]:
    """(key hash, step, mean) over the calls that the release's draw routed."""
    value = _BUILT_IN[metric] if metric in BUILT_IN_METRICS else col(ScoreRow.value)
    query = (
        select(col(CallRow.key_hash), col(CallRow.step), cast(func.avg(value), Float))
        .where(CallRow.release == release.id, col(CallRow.step) <= release.step)
        .where(col(CallRow.key_hash).is_not(None), value.is_not(None))
        .group_by(col(CallRow.step), col(CallRow.key_hash))
    )
    if metric not in BUILT_IN_METRICS:
        # A score that came before its call could not be checked on arrival.
        allowed = release.terms.policy.metrics[metric]
        query = query.where(ScoreRow.call == CallRow.id, ScoreRow.name == metric, value >= allowed.min)
        query = query if allowed.max is None else query.where(value <= allowed.max)
    rows: Any = session.connection().execute(query).all()
    return list(rows)


def save(session: Session, release: str, look: Look, at: datetime) -> None:
    upsert(session, LookRow, [{"release": release, "at": at, "data": look.model_dump_json()}])


def newest(session: Session, release: Release) -> Look | None:
    """Once a release has ended, the log has the look that counted."""
    row = session.get(LookRow, release.id) if release.is_open or release.look is None else None
    return Look.model_validate_json(row.data) if row else release.look
