"""Holds a prompt's graders to their daily caps, across workers and restarts, by reserving before each call."""

from datetime import UTC, date
from typing import NamedTuple

from sqlalchemy import ColumnElement
from sqlmodel import Session, col, select, update

from domain.rollout.policy import GradingPolicy
from store.db import clock
from store.db.dialects import insert_missing
from store.db.tables.grading import GraderRow, GradingDayRow


class Reservation(NamedTuple):
    prompt: str
    day: date
    owner: str
    dollars: float


def reserve(session: Session, prompt: str, owner: str, dollars: float, caps: GradingPolicy) -> Reservation | None:
    """Counts a call at the most that it can cost. Returns None if that would exceed a cap.

    If the worker dies, the reservation stays, since the call may have been billed.
    """
    held, spend = Reservation(prompt, _today(session), owner, dollars), col(GradingDayRow.spend)
    insert_missing(session, GradingDayRow, [{"prompt": prompt, "day": held.day, "calls": 0, "spend": 0}])
    has_room = (
        col(GradingDayRow.calls) < caps.max_calls_a_day,
        spend < caps.max_spend_a_day,  # for a model with no price, which reserves nothing
        spend + dollars <= caps.max_spend_a_day,
    )
    return held if _add(session, held, 1, dollars, *has_room) else None


def settle(session: Session, held: Reservation, cost: float) -> None:
    _add(session, held, 0, cost - held.dollars)


def refund(session: Session, held: Reservation) -> None:
    _add(session, held, -1, -held.dollars)


def used_today(session: Session, prompt: str) -> tuple[int, float]:
    """Returns today's calls and dollars."""
    today = GradingDayRow.prompt == prompt, GradingDayRow.day == _today(session)
    return session.exec(select(GradingDayRow.calls, GradingDayRow.spend).where(*today)).first() or (0, 0)


def _today(session: Session) -> date:
    return clock.now(session).astimezone(UTC).date()


def _add(session: Session, held: Reservation, calls: int, dollars: float, *conditions: ColumnElement[bool]) -> bool:
    run = session.connection().execute
    day = update(GradingDayRow).where(col(GradingDayRow.prompt) == held.prompt, col(GradingDayRow.day) == held.day)
    day = day.values(calls=col(GradingDayRow.calls) + calls, spend=col(GradingDayRow.spend) + dollars)
    if not run(day.where(*conditions)).rowcount:
        return False
    grader = update(GraderRow).where(col(GraderRow.owner) == held.owner)
    run(grader.values(calls=col(GraderRow.calls) + calls, spend=col(GraderRow.spend) + dollars))
    return True
