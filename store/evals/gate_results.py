"""Stores the gate's result for each case, and caches model replies.

Both are saved as they arrive, so that no model call is paid for twice.
"""

from collections.abc import Mapping, Sequence
from datetime import datetime

from sqlmodel import Session, col, delete, func, select

from domain.evals.case_results import CaseResult, Change, Outcome
from store.db.dialects import upsert
from store.db.tables.evaluation import CachedReplyRow, CaseResultRow


def save(session: Session, run: str, results: Sequence[CaseResult]) -> None:
    rows = [
        {"release": run, "data": result.model_dump_json(exclude_defaults=True)}
        | {name: getattr(result, name) for name in ("case", "outcome", "position", "change")}
        for result in results
    ]
    upsert(session, CaseResultRow, rows)


def load(
    session: Session,
    run: str,
    outcomes: Sequence[Outcome] = (),
    changes: Sequence[Change] = (),
    limit: int | None = None,
    offset: int = 0,
) -> list[CaseResult]:
    """Returns a run's case results, in the suite's order."""
    query = select(CaseResultRow.data).where(CaseResultRow.release == run).order_by(col(CaseResultRow.position))
    if outcomes:
        query = query.where(col(CaseResultRow.outcome).in_(outcomes))
    if changes:
        query = query.where(col(CaseResultRow.change).in_(changes))
    return [CaseResult.model_validate_json(data) for data in session.exec(query.limit(limit).offset(offset))]


def count(session: Session, run: str) -> int:
    return session.exec(select(func.count()).where(CaseResultRow.release == run)).one()


def save_replies(session: Session, replies: Mapping[str, str], at: datetime) -> None:
    # Sorted by key, so that two runs that save the same replies cannot deadlock.
    upsert(session, CachedReplyRow, [{"key": k, "at": at.timestamp(), "answer": replies[k]} for k in sorted(replies)])


def reply(session: Session, key: str, since: datetime) -> str | None:
    query = select(CachedReplyRow.answer).where(CachedReplyRow.key == key, CachedReplyRow.at >= since.timestamp())
    return session.exec(query).first()


def forget_replies(session: Session, before: datetime) -> None:
    session.connection().execute(delete(CachedReplyRow).where(col(CachedReplyRow.at) < before.timestamp()))
