"""The part of a release's or an experiment's status that says how live grading goes, and what it costs."""

from collections.abc import Iterator
from datetime import timedelta

from pydantic import BaseModel, ConfigDict, Field
from sqlmodel import Session

from adapters.prices import is_priced
from domain.common.number_format import roughly
from domain.common.value import plural
from domain.prompts.content import Content
from store.db import clock
from store.grading import budget, graders, progress
from store.traffic import graded_policies
from store.traffic.graded_policies import Subject, is_routing, is_watched, policy_of

LONG_WAIT = timedelta(minutes=1)


class GradingStatus(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    grader: str | None
    """The model that grades both arms. Null with no rubric, and until a worker has seen the release."""
    graded: int
    """Counts checks, so a reply counts once for each metric."""
    waiting: int
    failed: int
    """Checks that could not decide on their reply."""
    lost: int
    """Calls to the grader that were not answered, because it was slow or a worker died. They are not repeated."""
    spend: float
    """In US dollars, on this release. A call in flight, or a lost call, counts at the most that it can cost."""
    spend_today: float
    """On all of the prompt's releases, since 00:00 UTC."""
    max_spend_a_day: float
    calls_today: int
    max_calls_a_day: int
    problem: str | None
    stalled_by: str | None = Field(None, exclude=True)


def grading_status(session: Session, prompt: str, subject: Subject) -> GradingStatus | None:
    if not policy_of(subject).graded_metrics:
        return None
    found, grader = progress.of(session, prompt, subject.id), graders.find(session, subject.id)
    model = Content.model_validate_json(grader.content).model if grader else None
    caps, (calls, spend) = graded_policies.of(session, prompt).caps(subject), budget.used_today(session, prompt)
    is_live, stalled_by = is_routing(subject) or is_watched(subject), None
    if is_live and grader and grader.problem:
        stalled_by = grader.problem
    elif is_live and found.waiting_since and (wait := clock.now(session) - found.waiting_since) > LONG_WAIT:
        stalled_by = f"a sample has waited {roughly(wait.total_seconds())}, so no worker is running, or grading is slow"
    return GradingStatus(
        grader=model,
        **{state: found.states[state] for state in ("graded", "failed", "lost")},
        waiting=found.states["waiting"] if is_live else 0,
        spend=_dollars(grader.spend if grader else 0),
        spend_today=_dollars(spend),
        max_spend_a_day=caps.max_spend_a_day,
        calls_today=calls,
        max_calls_a_day=caps.max_calls_a_day,
        problem="; ".join(filter(None, [stalled_by, *_lesser_problems(found, model)])) or None,
        stalled_by=stalled_by,
    )


def with_grading_problem(waiting_for: str | None, grading: GradingStatus | None) -> str | None:
    """Adds what stops the grades to what a canary or an experiment waits for."""
    if waiting_for and grading and grading.stalled_by:
        return f"{waiting_for}; grades are missing: {grading.stalled_by}"
    return waiting_for


def _lesser_problems(found: progress.JobCounts, model: str | None) -> Iterator[str]:
    for cause, count in found.causes.most_common(2):
        yield f"{plural(count, 'check')} could not decide: {cause}"
    if model and not is_priced(model):
        yield f"{model} has no known price, so max_spend_a_day cannot be enforced, and max_calls_a_day is the limit"


def _dollars(total: float) -> float:
    """Removes the rounding errors of reserving and settling."""
    return max(round(total, 8), 0)
