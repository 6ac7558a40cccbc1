"""Counts the consecutive attempts of a workflow's step that failed without progress.

Temporal's own count would not do: it includes outages and deploys, and progress does not reset it.
"""

from collections.abc import Sequence
from datetime import datetime
from typing import Literal

from sqlmodel import Session, col, delete, select

from store.db import clock
from store.db.dialects import insert_missing
from store.db.tables.operation import StepAttemptsRow

FailureKind = Literal["exceptions", "hangs", "lost_workers"]

_NO_FAILURES = {"exceptions": 0, "hangs": 0, "lost_workers": 0, "cause": None, "gave_up": False}


def find(session: Session, subject: str, step: str) -> StepAttemptsRow | None:
    return session.get(StepAttemptsRow, (subject, step))


def of_subject(session: Session, subject: str) -> Sequence[StepAttemptsRow]:
    """Returns a row for each step that has one, newest first."""
    rows = select(StepAttemptsRow).where(StepAttemptsRow.subject == subject)
    return session.exec(rows.order_by(col(StepAttemptsRow.at).desc())).all()


def begin(session: Session, subject: str, step: str) -> StepAttemptsRow:
    """Records that an attempt begins. If the previous attempt recorded no outcome, its worker was lost."""
    row = _locked(session, subject, step)
    if row.gave_up:
        row.sqlmodel_update(_NO_FAILURES)
    elif row.awaiting_progress:
        record_failure(session, subject, step, "lost_workers", "its worker died or stopped responding")
    row.awaiting_progress = True
    return row


def record_failure(session: Session, subject: str, step: str, kind: FailureKind, cause: str) -> None:
    row = _locked(session, subject, step)
    failure = {kind: getattr(row, kind) + 1, "cause": cause, "at": clock.now(session)}
    row.sqlmodel_update(failure | {"awaiting_progress": False})


def record_progress(session: Session, subject: str, step: str) -> None:
    _locked(session, subject, step).sqlmodel_update(_NO_FAILURES | {"awaiting_progress": False})


def record_interruption(session: Session, subject: str, step: str) -> None:
    """Ends an attempt without counting it."""
    _locked(session, subject, step).awaiting_progress = False


def record_giving_up(session: Session, subject: str, step: str) -> None:
    _locked(session, subject, step).sqlmodel_update({"gave_up": True, "awaiting_progress": False})


def remove(session: Session, subject: str, step: str) -> None:
    session.exec(delete(StepAttemptsRow).filter_by(subject=subject, step=step))


def remove_older_than(session: Session, before: datetime) -> None:
    session.exec(delete(StepAttemptsRow).where(col(StepAttemptsRow.at) < before))


def _locked(session: Session, subject: str, step: str) -> StepAttemptsRow:
    new = {"subject": subject, "step": step, "awaiting_progress": False, "at": clock.now(session)}
    insert_missing(session, StepAttemptsRow, [new | _NO_FAILURES])
    return session.exec(select(StepAttemptsRow).filter_by(subject=subject, step=step).with_for_update()).one()
