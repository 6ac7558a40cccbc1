"""Stores a release's canary analyses: the newest for `status`, and enough earlier analyses to plot."""

from datetime import datetime

from sqlmodel import Session, col, delete, select

from domain.lifecycle.state import Release
from domain.rollout.canary_verdicts import CanaryAnalysis
from store.db.dialects import upsert
from store.db.tables.traffic import AnalysisRow

KEPT = 200
"""The most analyses that are kept for each release."""


def save(session: Session, release: str, analysis: CanaryAnalysis, at: datetime) -> None:
    """Stores an analysis.

    Beyond `KEPT`, the analysis whose neighbours are closest in time is dropped, so that the rest stay spread over the
    release.
    """
    upsert(session, AnalysisRow, [{"release": release, "at": at, "data": analysis.model_dump_json()}])
    if len(kept := times(session, release)) > KEPT:
        crowded = min(range(1, len(kept) - 1), key=lambda index: kept[index + 1] - kept[index - 1])
        session.exec(
            delete(AnalysisRow).where(col(AnalysisRow.release) == release, col(AnalysisRow.at) == kept[crowded])
        )


def times(session: Session, release: str) -> list[datetime]:
    return list(
        session.exec(select(AnalysisRow.at).where(AnalysisRow.release == release).order_by(col(AnalysisRow.at)))
    )


def load_all(session: Session, release: str) -> list[tuple[datetime, CanaryAnalysis]]:
    query = select(AnalysisRow.at, AnalysisRow.data).where(AnalysisRow.release == release).order_by(col(AnalysisRow.at))
    return [(at, CanaryAnalysis.model_validate_json(data)) for at, data in session.exec(query)]


def newest(session: Session, release: Release) -> CanaryAnalysis | None:
    """Returns the release's newest analysis, or the logged analysis if that found a breach.

    Retention may have deleted an ended release's analyses, and then the logged analysis is returned too.
    """
    query = (
        select(AnalysisRow.data).where(AnalysisRow.release == release.id).order_by(col(AnalysisRow.at).desc()).limit(1)
    )
    breached = release.look is not None and release.look.verdict == "breach"
    data = None if breached else session.exec(query).first()
    return release.look if data is None else CanaryAnalysis.model_validate_json(data)
