"""Reads the input of an analysis: for each metric, each key's mean in each step."""

from collections.abc import Collection
from typing import Any

import numpy as np
from pydantic_core import from_json
from sqlalchemy import Float, Integer, Select, String, case, cast, literal
from sqlmodel import Session, and_, col, func, select

from domain.analysis.canary import metrics_needed, weights_of
from domain.analysis.observations import (
    CALLS,
    Assigned,
    KeyMeans,
    Outcomes,
    canary_outcomes,
    experiment_outcomes,
    failures_of,
)
from domain.lifecycle.state import Experiment, Release
from domain.rollout.policy import Policy
from domain.traffic.metrics import Metric
from store.db.tables.grading import GradeRow
from store.db.tables.traffic import CallRow, ScoreRow
from store.traffic.scores import within_range


def _unless_cancelled(usage: Any) -> Any:
    """Leaves out a cancelled call's usage, which is partial and would make its version look cheap."""
    return case((col(CallRow.cancelled).is_not(True), usage))


_BUILT_IN: dict[str, Any] = {
    "error": cast(col(CallRow.error).is_not(None), Integer),
    "invalid_output": cast(col(CallRow.invalid_output), Integer),
    "refusal": cast(col(CallRow.refusal), Integer),
    "latency_ms": col(CallRow.latency_ms),
    "tokens": _unless_cancelled(cast(col(CallRow.input_tokens), Float) + col(CallRow.output_tokens)),
    "cost": _unless_cancelled(col(CallRow.cost)),
    "cancelled": cast(col(CallRow.cancelled), Integer),
    "first_token_ms": col(CallRow.first_token_ms),
}
"""The SQL expression for each built-in metric. The value is null for a call that did not report the metric."""


def built_in_values(policy: Policy) -> dict[str, Any]:
    """Returns the SQL expression for each built-in metric that no declared score hides."""
    return {name: value for name, value in _BUILT_IN.items() if name not in policy.metrics}


def for_release(session: Session, prompt: str, release: Release) -> dict[str, Outcomes]:
    """Returns each metric's observations for a release that is in its canary, or is watched in prod."""
    policy = release.terms.policy
    metrics = metrics_needed(policy)
    tables = (
        _routed_means(session, release.id, release.step or 0, policy, metrics)
        if release.state == "canary"
        else _watch_means(session, prompt, release, metrics)
    )
    return canary_outcomes(tables, release.id, weights_of(policy))


def for_experiment(session: Session, experiment: Experiment, metrics: Collection[str]) -> dict[str, Assigned]:
    tables = _routed_means(session, experiment.id, 0, experiment.policy, [CALLS, *metrics])
    return experiment_outcomes(tables, experiment.id, experiment.edges)


def undeclared_score(session: Session, release: Release) -> str | None:
    """Returns the name of a score that apps report for the canary's calls but the policy does not declare.

    The name may be a misspelling of a guarded metric.
    """
    name, declared = col(ScoreRow.name), list(release.terms.policy.metrics)
    return session.exec(select(name).where(ScoreRow.release == release.id, name.not_in(declared)).limit(1)).first()


def _routed_means(
    session: Session, subject: str, last: int, policy: Policy, metrics: Collection[str]
) -> list[KeyMeans]:
    """Returns the per-key means of the calls that a release or an experiment routed, up to the step `last`."""
    key, step = col(CallRow.key_hash), col(CallRow.step)
    routed = (col(CallRow.release) == subject, step <= last, key.is_not(None))
    built_in = built_in_values(policy)
    of_calls = {name: _mean(built_in[name]) for name in metrics if name in built_in}
    of_calls |= {CALLS: func.count().label(None)} if CALLS in metrics else {}
    calls: Select[Any] = Select(key, step, *of_calls.values())
    found = [_fetch_means(session, list(of_calls), calls.where(*routed).group_by(step, key))]
    for name in (name for name in metrics if name not in of_calls):
        key, step = col(ScoreRow.key_hash), col(ScoreRow.step)
        means: Select[Any] = Select(key, step, _mean(ScoreRow.value))
        means = means.where(*_scored(name, policy.metrics[name]))
        means = means.where(col(ScoreRow.release) == subject, step <= last, key.is_not(None))
        is_graded = name in policy.graded_metrics
        found.append(_fetch_means(session, [name], means.group_by(step, key))._replace(is_graded=is_graded))
        if is_graded:
            found.append(_failure_means(session, subject, last, name))
    return found


def _failure_means(session: Session, subject: str, last: int, metric: str) -> KeyMeans:
    """Returns the share of each key's finished grading jobs that failed."""
    key, step, state = col(GradeRow.key_hash), col(GradeRow.step), col(GradeRow.state)
    means: Select[Any] = Select(key, step, _mean(cast(state == "failed", Integer)))
    means = means.where(col(GradeRow.release) == subject, col(GradeRow.metric) == metric, step <= last)
    means = means.where(key.is_not(None), state.in_(("graded", "failed")))
    return _fetch_means(session, [failures_of(metric)], means.group_by(step, key))._replace(is_graded=True)


def _watch_means(session: Session, prompt: str, release: Release, metrics: Collection[str]) -> list[KeyMeans]:
    """Returns the per-key means of the version's calls in prod since its promotion.

    A call with no key counts as a key of its own.
    """
    policy, key = release.terms.policy, func.coalesce(CallRow.key_hash, CallRow.id)
    served = col(CallRow.prompt) == prompt, watched_by(release)

    def read(names: list[str], values: list[Any], *conditions: Any) -> KeyMeans:
        query: Select[Any] = Select(key, literal(len(policy.canary.steps)), *map(_mean, values))
        return _fetch_means(session, names, query.where(*served, *conditions).group_by(key))

    built_in = {name: value for name, value in built_in_values(policy).items() if name in metrics}
    scores = [
        read([name], [ScoreRow.value], *scores_of_calls(policy, name)) for name in metrics if name not in built_in
    ]
    return [read(list(built_in), list(built_in.values())), *scores]


def watched_by(release: Release) -> Any:
    """Returns the SQL condition that one of the prompt's calls counts in the release's watch.

    The database's clock decides, since an app's may be wrong. A call that the release's canary routed was made before
    the app learnt of the promotion, however late it arrives.
    """
    return and_(
        col(CallRow.env) == "prod",
        col(CallRow.version) == release.version,
        col(CallRow.began_by) >= release.entered_at,
        col(CallRow.release).is_distinct_from(release.id),
    )


def scores_of_calls(policy: Policy, name: str) -> tuple[Any, ...]:
    return col(ScoreRow.call) == CallRow.id, *_scored(name, policy.metrics[name])


def _scored(name: str, metric: Metric) -> tuple[Any, ...]:
    return col(ScoreRow.name) == name, within_range(metric)


def _mean(value: Any) -> Any:
    return cast(func.avg(value), Float).label(None)


def _fetch_means(session: Session, metrics: list[str], query: Select[Any]) -> KeyMeans:
    """Runs a query of key, step and means, and fetches each column as one string.

    SQLite's driver releases the GIL for every row, and in a busy process each row would wait to get the GIL back.
    """
    key, *numbers = query.subquery().c
    texts = func.aggregate_strings(key, " "), *(func.aggregate_strings(_as_json(number), ",") for number in numbers)
    hashes, *lists = (text or "" for text in session.connection().execute(Select[Any](*texts)).one())
    steps, *means = (np.array(from_json(f"[{text}]"), np.float64) for text in lists)
    return KeyMeans(hashes.split(), steps.astype(np.int64), dict(zip(metrics, means, strict=True)))


def _as_json(number: Any) -> Any:
    """Returns SQL that formats a number as JSON.

    Zero is a special case, because most means of a rate are zero and formatting floats is the slowest part of the
    query.
    """
    return case((number == 0, "0"), else_=func.coalesce(cast(number, String), "null"))
