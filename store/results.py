"""The gate's result for each case, saved as it arrives so that a killed worker resumes where it was."""

from collections.abc import Sequence

from sqlmodel import Session, col, select

from domain.gate import CaseResult
from store.sql import insert_missing
from store.tables.evaluation import CaseResultRow


def save(session: Session, release: str, results: Sequence[CaseResult]) -> None:
    rows = [{"release": release, "case": r.case, "outcome": r.outcome, "data": r.model_dump_json()} for r in results]
    insert_missing(session, CaseResultRow, rows)


def load(session: Session, release: str, outcomes: Sequence[str] = (), limit: int | None = None) -> list[CaseResult]:
    query = select(CaseResultRow.data).where(CaseResultRow.release == release).order_by(col(CaseResultRow.case))
    if outcomes:
        query = query.where(col(CaseResultRow.outcome).in_(outcomes))
    return [CaseResult.model_validate_json(data) for data in session.exec(query.limit(limit))]
