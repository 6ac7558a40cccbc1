"""Turns each newly captured reply into jobs, one for each metric that grades it."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import datetime, timedelta
from typing import Any, Literal

from sqlalchemy import Select, bindparam, tuple_
from sqlmodel import Session, col, delete, select, update

from domain.evals.checks import Check, LlmGraderCheck, Python, innermost
from domain.lifecycle.state import Release
from domain.rollout.policy import Policy
from domain.rollout.sampling import canary_panels, experiment_panels, is_in_a_panel
from promptramp._core.routing import bucket
from store.db import clock
from store.db.dialects import Row, insert_missing
from store.db.tables.grading import GradeRow, NewSampleRow
from store.traffic import call_locks, graded_policies
from store.traffic.graded_policies import GradedPolicies, Subject, is_routing, is_watched, policy_of

Kind = Literal["local", "python", "rubric"]

BATCH_SIZE = 500
WAIT_FOR_CALL = timedelta(hours=1)
_SHORTEST_WAIT, _LONGEST_WAIT = timedelta(seconds=0.2), timedelta(seconds=30)
_KEY = col(NewSampleRow.call), col(NewSampleRow.prompt), col(NewSampleRow.env)
_CALL_COLUMNS = ("id", "prompt", "env", "version", "at", "began_by", "release", "step", "key_hash")


def any_due(session: Session) -> bool:
    due = select(NewSampleRow.call).where(col(NewSampleRow.due_at) <= clock.now(session))
    return session.exec(due.limit(1)).first() is not None


def make_jobs(session: Session) -> int:
    """Makes the jobs of a batch of samples, and returns how many samples it handled.

    A sample whose call has not arrived is looked at less and less often, and dropped after `WAIT_FOR_CALL`.
    """
    run, now, due_at = session.connection().execute, clock.now(session), col(NewSampleRow.due_at)
    ids = run(Select[Any](_KEY[0]).where(due_at <= now).order_by(due_at).limit(BATCH_SIZE)).scalars().all()
    calls = locked_calls(session, ids)  # Calls are locked first, as in an erasure.
    unlocked: Any = Select(*_KEY, col(NewSampleRow.queued_at)).where(_KEY[0].in_(ids))
    samples = run(unlocked.order_by(col(NewSampleRow.queued_at), _KEY[0]).with_for_update(skip_locked=True)).all()
    arrived, done, postponed = defaultdict[str, list[tuple[Row, datetime]]](list), [], []
    for call_id, prompt, env, queued_at in samples:
        if (call := calls.get(call_id)) and (call["prompt"], call["env"]) == (prompt, env):
            arrived[prompt].append((call, queued_at))
        elif call is None and now - queued_at < WAIT_FOR_CALL:
            wait = min(max((now - queued_at) / 2, _SHORTEST_WAIT), _LONGEST_WAIT)
            postponed.append({"id": call_id, "name": prompt, "place": env, "due_at": now + wait})
            continue
        done.append((call_id, prompt, env))
    for prompt, own in sorted(arrived.items()):
        policies = graded_policies.of(session, prompt)
        jobs = [job | {"queued_at": queued_at} for call, queued_at in own for job in _jobs(policies, call)]
        insert_missing(session, GradeRow, jobs)
    run(delete(NewSampleRow).where(_KEY[0].in_(ids), tuple_(*_KEY).in_(done)))
    if postponed:
        same = (column == bindparam(name) for column, name in zip(_KEY, ("id", "name", "place"), strict=True))
        run(update(NewSampleRow).where(*same), postponed)
    return len(samples)


def locked_calls(session: Session, ids: Collection[str]) -> dict[str, Row]:
    return call_locks.shared(session, ids, _CALL_COLUMNS)


def _jobs(policies: GradedPolicies, call: Row) -> Iterator[dict[str, Any]]:
    """Yields a call's jobs. The choice depends on neither the arm nor the reply."""
    if call["release"] is not None:
        subject = policies.subjects.get(call["release"])
        if subject and is_routing(subject) and _is_in_a_panel(subject, call):
            yield from _jobs_under(policy_of(subject), call, subject.id, call["step"])
    elif watch := next((each for each in policies.subjects.values() if _watches(each, call)), None):
        yield from _jobs_under(policy_of(watch), call, watch.id, len(policy_of(watch).canary.steps))
    else:
        # A rubric between releases would spend the day's budget before a canary starts.
        yield from (job for job in _jobs_under(policies.current, call, None, None) if job["kind"] != "rubric")


def _jobs_under(policy: Policy, call: Row, owner: str | None, step: int | None) -> Iterator[dict[str, Any]]:
    same = {name: call[name] for name in ("prompt", "release", "key_hash")}
    same |= {"call": call["id"], "owner": owner, "step": step, "state": "waiting", "attempts": 0}
    for name, metric in policy.metrics.items():
        if metric.check is not None:
            yield same | {"metric": name, "kind": kind_of(metric.check)}


def kind_of(check: Check) -> Kind:
    inner = innermost(check)
    return "rubric" if isinstance(inner, LlmGraderCheck) else "python" if isinstance(inner, Python) else "local"


def _is_in_a_panel(subject: Subject, call: Row) -> bool:
    is_canary = isinstance(subject, Release)
    steps = policy_of(subject).canary.steps
    if call["key_hash"] is None or call["step"] not in range(len(steps) if is_canary else 1):
        return False
    panels = canary_panels(steps[call["step"]]) if isinstance(subject, Release) else experiment_panels(subject.edges)
    return is_in_a_panel(panels, 100 * bucket(subject.id, call["key_hash"]))


def _watches(subject: Subject, call: Row) -> bool:
    return (
        isinstance(subject, Release)
        and is_watched(subject)
        and (call["env"], call["version"]) == ("prod", subject.version)
        and (call["began_by"] or call["at"]) >= subject.entered_at
    )
