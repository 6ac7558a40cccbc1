"""The judge's looks: the newest for `status`, and enough of the earlier ones to plot."""

from datetime import datetime

from sqlmodel import Session, col, delete, select

from domain.lifecycle.state import Release
from domain.rollout.canary_verdicts import Look
from store.db.dialects import upsert
from store.db.tables.traffic import LookRow

KEPT = 200
"""For each release."""


def save(session: Session, release: str, look: Look, at: datetime) -> None:
    """Past the bound, it drops the look whose neighbours are closest, so those that stay spread over the release."""
    upsert(session, LookRow, [{"release": release, "at": at, "data": look.model_dump_json()}])
    if len(kept := times(session, release)) > KEPT:
        crowded = min(range(1, len(kept) - 1), key=lambda index: kept[index + 1] - kept[index - 1])
        session.exec(delete(LookRow).where(col(LookRow.release) == release, col(LookRow.at) == kept[crowded]))


def times(session: Session, release: str) -> list[datetime]:
    return list(session.exec(select(LookRow.at).where(LookRow.release == release).order_by(col(LookRow.at))))


def history(session: Session, release: str) -> list[tuple[datetime, Look]]:
    query = select(LookRow.at, LookRow.data).where(LookRow.release == release).order_by(col(LookRow.at))
    return [(at, Look.model_validate_json(data)) for at, data in session.exec(query)]


def newest(session: Session, release: Release) -> Look | None:
    """Retention may have taken the looks of a release that has ended, but the log has the one that counted."""
    query = select(LookRow.data).where(LookRow.release == release.id).order_by(col(LookRow.at).desc()).limit(1)
    proved = release.look is not None and release.look.verdict == "breach"
    data = None if proved else session.exec(query).first()
    return release.look if data is None else Look.model_validate_json(data)
