"""Checks scores against their calls, and stores them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from sqlmodel import Session, col, exists

from domain.rollout.policy import DeclaredMetric
from domain.traffic.metrics import Metric
from domain.traffic.reports import MAX_UNDECLARED_SCORE_NAMES, ReceivedScore, ScoreReport, TokenLimits
from domain.traffic.time_buckets import minute_of
from store.db import clock
from store.db.dialects import Row, insert
from store.db.tables.grading import GradeRow
from store.db.tables.traffic import ScoreRow
from store.eventlog.projections import load_head
from store.traffic import graded_policies, score_names

ROUTING = ("release", "step", "key_hash")
ORIGIN = ("prompt", "env", "version")


def place(session: Session, scores: Mapping[int, ReceivedScore], calls: Mapping[str, Row]) -> dict[int, str]:
    """Stores scores with their calls, and returns the reason for each refused score, by index."""
    refused, rows = {}, []
    by_prompt = defaultdict[str, dict[int, ReceivedScore]](dict)
    for index, score in scores.items():
        call = calls[score.call]
        if score.limits.cover(call["prompt"], call["env"]):
            by_prompt[call["prompt"]][index] = score
        else:
            refused[index] = f"the token may not score the call {score.call}"
    for prompt, own in sorted(by_prompt.items()):
        in_force = graded_policies.of(session, prompt, {calls[score.call]["release"] for score in own.values()})
        policy, graded = in_force.current, in_force.metric_names
        names = score_names.admit(session, prompt, policy.metrics, [score.name for score in own.values()])
        for index, score in own.items():
            if score.name in graded:
                refused[index] = f"{score.name} is graded by a check in the policy of {prompt}, so no app can score it"
            elif score.name not in names:
                refused[index] = (
                    f"{score.name}: {prompt} has reached the limit of {MAX_UNDECLARED_SCORE_NAMES} score names that "
                    "its policy does not declare; declare this one under metrics"
                )
            elif problem := _outside_range(score, policy.metrics.get(score.name)):
                refused[index] = problem
            else:
                rows.append(_row(score, calls[score.call], keep_comment=bool(policy.capture.rate)))
    _upsert_newest(session, rows)
    return refused


def add_grades(session: Session, prompt: str, grades: Sequence[ScoreReport], calls: Mapping[str, Row]) -> None:
    """Stores the results of checks as scores. They replace any score that an app gave before the name was graded."""
    policy, now, names = load_head(session, prompt)[0].policy, clock.now(session), [grade.name for grade in grades]
    score_names.admit(session, prompt, {*policy.metrics, *names}, names)
    scores = (ReceivedScore(each.call, each.name, each.value, now, each.comment, TokenLimits()) for each in grades)
    keep_comment = bool(policy.capture.rate and policy.capture.outputs)  # A reason may quote the reply.
    _upsert_newest(session, [_row(score, calls[score.call], keep_comment=keep_comment) for score in scores])


def is_a_grade() -> Any:
    """Returns the SQL condition that a check gave a score, and not an app."""
    of_the_score = col(GradeRow.call) == ScoreRow.call, col(GradeRow.metric) == ScoreRow.name
    return exists().where(*of_the_score, col(GradeRow.state) == "graded").correlate(ScoreRow)


def within_range(metric: Metric) -> Any:
    """Returns the SQL condition that a score counts for its metric, which may have changed since the score arrived.

    The score must be in the metric's range, or be a grade if the metric has a check.
    """
    if isinstance(metric, DeclaredMetric) and metric.check is not None:
        return is_a_grade()
    value = col(ScoreRow.value)
    return value >= metric.min if metric.max is None else value.between(metric.min, metric.max)


def _outside_range(score: ReceivedScore, metric: Metric | None) -> str | None:
    if metric is None or metric.admits(score.value):
        return None
    top = "up" if metric.max is None else f"to {metric.max:g}"
    return f"{score.name} is {score.value:g}, outside its range from {metric.min:g} {top}"


def _row(score: ReceivedScore, call: Row, *, keep_comment: bool) -> dict[str, Any]:
    return {
        "call": score.call,
        "name": score.name,
        "value": score.value,
        "at": score.at,
        "minute": minute_of(call["at"]),
        "comment": score.comment if score.comment and keep_comment else None,
        **{name: call[name] for name in ORIGIN},
        **{name: call[name] if call["release"] else None for name in ROUTING},
    }


def _upsert_newest(session: Session, rows: list[dict[str, Any]]) -> None:
    if newest := {(row["call"], row["name"]): row for row in sorted(rows, key=lambda row: row["at"])}:
        new = insert(session, ScoreRow)
        statement = new.on_conflict_do_update(
            index_elements=["call", "name"],
            set_={name: new.excluded[name] for name in ("value", "at", "comment")},
            where=col(ScoreRow.at) <= new.excluded.at,
        )
        session.connection().execute(statement, [newest[key] for key in sorted(newest)])
