"""The judge's looks: the newest for `status`, and enough of the earlier ones to plot."""

from datetime import datetime

from sqlmodel import Session, col, delete, select

from domain.lifecycle.state import Release
from domain.rollout.canary_verdicts import CanaryAnalysis
from store.db.dialects import upsert
from store.db.tables.traffic import AnalysisRow

KEPT = 200
"""For each release."""


def save(session: Session, release: str, look: CanaryAnalysis, at: datetime) -> None:
    """Past the bound, it drops the look whose neighbours are closest, so those that stay spread over the release."""
    upsert(session, AnalysisRow, [{"release": release, "at": at, "data": look.model_dump_json()}])
    if len(kept := times(session, release)) > KEPT:
        crowded = min(range(1, len(kept) - 1), key=lambda index: kept[index + 1] - kept[index - 1])
        session.exec(
            delete(AnalysisRow).where(col(AnalysisRow.release) == release, col(AnalysisRow.at) == kept[crowded])
        )


def times(session: Session, release: str) -> list[datetime]:
    return list(
        session.exec(select(AnalysisRow.at).where(AnalysisRow.release == release).order_by(col(AnalysisRow.at)))
    )


def history(session: Session, release: str) -> list[tuple[datetime, CanaryAnalysis]]:
    query = select(AnalysisRow.at, AnalysisRow.data).where(AnalysisRow.release == release).order_by(col(AnalysisRow.at))
    return [(at, CanaryAnalysis.model_validate_json(data)) for at, data in session.exec(query)]


def newest(session: Session, release: Release) -> CanaryAnalysis | None:
    """Retention may have taken the looks of a release that has ended, but the log has the one that counted."""
    query = (
        select(AnalysisRow.data).where(AnalysisRow.release == release.id).order_by(col(AnalysisRow.at).desc()).limit(1)
    )
    proved = release.look is not None and release.look.verdict == "breach"
    data = None if proved else session.exec(query).first()
    return release.look if data is None else CanaryAnalysis.model_validate_json(data)
