"""Counts how often a graded metric agrees with users' ratings of the same calls."""

from typing import Any, NamedTuple

from sqlalchemy import Integer, Select, cast
from sqlmodel import Session, col, func

from domain.traffic.metrics import Metric
from store.db.tables.traffic import ScoreRow
from store.traffic.scores import within_range

MAX_GRADES = 10_000
"""`status` is polled, and a free check can grade millions of replies. This many give a rate to within a few points."""


class Counts(NamedTuple):
    calls: int
    agreed: int
    passed: int
    liked: int


def by_version(session: Session, subject: str, graded: str, score: str, scale: Metric) -> dict[str, Counts]:
    """Returns counts of the calls that a release or an experiment routed, and that have both a grade and a rating.

    A rating in the better half of its range is a like. A rating at the very middle says neither, and is left out.
    """
    assert scale.max is not None
    of_grades: Select[Any] = Select(col(ScoreRow.call), col(ScoreRow.version), col(ScoreRow.value))
    grades = (
        of_grades.where(col(ScoreRow.release) == subject, col(ScoreRow.name) == graded).limit(MAX_GRADES).subquery()
    )
    rating, middle = col(ScoreRow.value), (scale.min + scale.max) / 2
    passed = cast(grades.c.value == 1, Integer)
    liked = cast(rating > middle if scale.better == "higher" else rating < middle, Integer)
    sums = (func.sum(each) for each in (cast(passed == liked, Integer), passed, liked))
    query: Select[Any] = Select(grades.c.version, func.count(), *sums)
    query = query.where(col(ScoreRow.call) == grades.c.call, col(ScoreRow.name) == score)
    query = query.where(within_range(scale), rating != middle).group_by(grades.c.version)
    return {row.version: Counts._make(row[1:]) for row in session.connection().execute(query)}
