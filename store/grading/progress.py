"""Counts the grading jobs of a release or an experiment, for its status."""

from collections import Counter
from datetime import datetime
from typing import NamedTuple

from sqlmodel import Session, col, func, select

from store.db.tables.grading import GradeRow, NewSampleRow
from store.db.tables.traffic import CallRow
from store.grading.jobs import UNFINISHED


class JobCounts(NamedTuple):
    states: Counter[str]
    causes: Counter[str]
    """Why jobs failed."""
    waiting_since: datetime | None


def of(session: Session, prompt: str, owner: str) -> JobCounts:
    """A sample that no worker has turned into jobs yet counts as one that waits.

    Most jobs are graded, and those are counted from the index alone.
    """
    state, cause, own = col(GradeRow.state), col(GradeRow.cause), GradeRow.owner == owner
    graded = session.exec(select(func.count()).where(own, state == "graded")).one()
    others = select(state, cause, func.count(), func.min(GradeRow.queued_at))
    others = others.where(own, state.in_((*UNFINISHED, "failed", "lost"))).group_by(state, cause)
    routed = select(CallRow.release).where(CallRow.id == NewSampleRow.call).scalar_subquery() == owner
    samples = select(func.count(), func.min(NewSampleRow.queued_at)).where(NewSampleRow.prompt == prompt, routed)
    new, new_since = session.exec(samples).one()
    states, causes, since = Counter(graded=graded, waiting=new), Counter[str](), [new_since] if new else []
    for name, why, count, oldest in session.exec(others):
        states["waiting" if name in UNFINISHED else name] += count
        if name in UNFINISHED:
            since.append(oldest)
        elif name == "failed":
            causes[why or "no cause was recorded"] += count
    return JobCounts(states, causes, min(since, default=None))
