"""Counts the grading jobs of a release or an experiment, for its status."""

from collections import Counter
from datetime import datetime
from typing import NamedTuple

from sqlmodel import Session, col, func, select

from store.db.tables.grading import GradeRow, NewSampleRow
from store.db.tables.traffic import CallRow
from store.grading.jobs import UNFINISHED


class Progress(NamedTuple):
    states: Counter[str]
    causes: Counter[str]
    """Why jobs failed."""
    waiting_since: datetime | None


def of(session: Session, owner: str) -> Progress:
    """A sample that no worker has turned into jobs yet counts as one that waits."""
    group = col(GradeRow.state), col(GradeRow.cause)
    jobs = select(*group, func.count(), func.min(GradeRow.queued_at)).where(GradeRow.owner == owner).group_by(*group)
    routed = select(CallRow.release).where(CallRow.id == NewSampleRow.call).scalar_subquery() == owner
    new, new_since = session.exec(select(func.count(), func.min(NewSampleRow.queued_at)).where(routed)).one()
    states, causes, since = Counter(waiting=new), Counter[str](), [new_since] if new else []
    for state, cause, count, oldest in session.exec(jobs):
        states["waiting" if state in UNFINISHED else state] += count
        if state in UNFINISHED:
            since.append(oldest)
        elif state == "failed":
            causes[cause or "no cause was recorded"] += count
    return Progress(states, causes, min(since, default=None))
