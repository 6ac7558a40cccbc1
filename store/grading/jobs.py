"""Hands grading jobs to workers, and stores their results. Any number of workers can share the queue."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any, Literal, NamedTuple
from uuid import uuid4

from sqlalchemy import Select, case, tuple_
from sqlmodel import Session, col, select, update

from domain.common.names import Ref
from domain.evals.checks import Check
from domain.prompts.content import Content
from domain.traffic.reports import ScoreReport
from store.db import clock
from store.db.tables.grading import GradeRow
from store.db.tables.traffic import CallRow, CaptureRow
from store.grading.new_samples import Kind, kind_of, locked_calls
from store.registry import catalog
from store.traffic import graded_policies, ingest, scores
from store.traffic.captures import OF_THE_CALL
from store.traffic.graded_policies import GradedPolicies, is_routing, is_watched, policy_of

MAX_ATTEMPTS = 3
MAX_BATCH_CHARACTERS = 20_000_000
UNFINISHED = ("waiting", "claimed", "asked")
KEEPS_STOPPING_WORKERS = "a worker stopped or hung each time that it checked the reply"

_CALL, _METRIC, _STATE = col(GradeRow.call), col(GradeRow.metric), col(GradeRow.state)
_ATTEMPTS = col(GradeRow.attempts)
_CALL_FACTS = ("latency_ms", "cost", "refusal", "invalid_reason", "version")


class Job(NamedTuple):
    call: str
    metric: str
    owner: str | None
    attempts: int
    """Including this one."""
    check: Check
    content: Content
    """The version that gave the reply."""
    sample: Any
    """The capture's `inputs` and `outputs`, still as JSON, and the call's measurements."""


class JobClaim(NamedTuple):
    id: str
    prompt: str
    jobs: list[Job]


class Result(NamedTuple):
    state: Literal["graded", "failed", "lost", "waiting"]
    passed: bool = False
    text: str | None = None
    """The reason for a grade, or the cause of a failure."""
    is_an_attempt: bool = True
    """False for a job that goes back to the queue through no fault of its sample."""


def queues_with_work(session: Session) -> list[tuple[str, str]]:
    """Returns each kind and prompt that has a job waiting.

    It skips along the index from one queue to the next. DISTINCT would read every job, at every poll, and a spent
    budget leaves jobs waiting for the rest of the day.
    """
    kind, prompt = col(GradeRow.kind), col(GradeRow.prompt)
    waiting = Select[Any](kind, prompt).where(_STATE == "waiting").order_by(kind, prompt).limit(1)

    def first(*conditions: Any) -> Any:
        return session.connection().execute(waiting.where(*conditions)).first()

    queues, queue = [], first(kind.is_not(None))
    while queue:
        queues.append((queue.kind, queue.prompt))
        queue = first(kind == queue.kind, prompt > queue.prompt) or first(kind > queue.kind)
    return queues


def claim(session: Session, kind: Kind, prompt: str, limit: int, lease: timedelta) -> JobClaim | None:
    """Claims the oldest jobs of a queue, and drops those that no analysis needs. Returns None if the queue is empty.

    A rubric's newest step goes first, or the backlog of a finished step would use up the budget of the current one.
    """
    run = session.connection().execute
    queue = _STATE == "waiting", col(GradeRow.kind) == kind, col(GradeRow.prompt) == prompt
    order = [col(GradeRow.step).desc()] if kind == "rubric" else []
    oldest = Select[Any](_CALL, _METRIC, col(GradeRow.owner), col(GradeRow.release), _ATTEMPTS).where(*queue)
    oldest = oldest.order_by(*order, col(GradeRow.queued_at)).limit(limit)
    if not (rows := run(oldest.with_for_update(skip_locked=True)).all()):
        return None
    # A job whose batch was interrupted runs alone, so that a sample which stops workers takes no other with it.
    rows = rows[:1] if rows[0].attempts else [row for row in rows if not row.attempts]
    policies, new = graded_policies.of(session, prompt), JobClaim(uuid4().hex, prompt, [])
    samples, contents, dropped, size = _samples(session, [row.call for row in rows]), dict[str, Any](), [], 0
    for row in rows:
        check, sample = _check_for(policies, row.owner, row.release, row.metric), samples.get(row.call)
        if sample and sample.version not in contents:
            contents[sample.version] = catalog.find_version(session, Ref.parse(f"{prompt}@{sample.version}"))
        if check is None or kind_of(check) != kind or sample is None or contents[sample.version] is None:
            dropped.append(row)
        elif size < MAX_BATCH_CHARACTERS:
            size += len(sample.inputs) + len(sample.outputs)
            content = contents[sample.version].content
            new.jobs.append(Job(row.call, row.metric, row.owner, row.attempts + 1, check, content, sample))
    if dropped:
        run(update(GradeRow).where(*_among(dropped)).values(state="dropped"))
        _drop_ended(session, policies, *queue)
    claimed = {"state": "claimed", "claim": new.id, "claimed_until": clock.now(session) + lease}
    run(update(GradeRow).where(*_among(new.jobs)).values(**claimed, attempts=_ATTEMPTS + 1))
    return new


def mark_asked(session: Session, held: JobClaim, lease: timedelta) -> bool:
    """Marks a job as paid for, so that it is never repeated. Returns False if it has been erased or has expired."""
    still_held = update(GradeRow).where(*_among(held.jobs), col(GradeRow.claim) == held.id, _STATE == "claimed")
    asked = still_held.values(state="asked", claimed_until=clock.now(session) + lease)
    return session.connection().execute(asked).rowcount > 0


def finish(session: Session, held: JobClaim, results: Sequence[Result]) -> None:
    """Stores the results of a claim's jobs. A job that has been erased since, or claimed again, is skipped."""
    calls = locked_calls(session, {job.call for job in held.jobs})
    alike, grades = defaultdict[Result, dict[tuple[str, str], Result]](dict), []
    for job, result in zip(held.jobs, results, strict=True):
        shared = Result("graded") if result.state == "graded" else result
        if job.call in calls:
            alike[shared][job.call, job.metric] = result
    for shared, own in alike.items():
        changes = {"state": shared.state, "cause": shared.text, "claim": None, "claimed_until": None}
        statement = update(GradeRow).where(*_among(list(own)), col(GradeRow.claim) == held.id)
        statement = statement.values(**changes, attempts=_ATTEMPTS - int(not shared.is_an_attempt))
        for call, metric in session.connection().execute(statement.returning(_CALL, _METRIC)):
            if (result := own[call, metric]).state == "graded":
                grades.append(ScoreReport(call=call, name=metric, value=int(result.passed), comment=result.text))
    if grades:
        scores.add_grades(session, held.prompt, grades, calls)
    if any(result.state in ("graded", "failed") for result in alike):
        ingest.count_batch(session, (call["release"] for call in calls.values()))


def any_expired(session: Session) -> bool:
    return session.exec(select(GradeRow.call).where(*_expired(session)).limit(1)).first() is not None


def end_expired_claims(session: Session) -> None:
    """Ends the claims of workers that died or hung. A job that may have been paid for is lost, and others go back."""
    is_asked, is_exhausted = _STATE == "asked", _ATTEMPTS >= MAX_ATTEMPTS
    state = case((is_asked, "lost"), (is_exhausted, "failed"), else_="waiting")
    cause = case((~is_asked & is_exhausted, KEEPS_STOPPING_WORKERS))
    ended = update(GradeRow).where(*_expired(session)).values(state=state, cause=cause, claim=None, claimed_until=None)
    rows = session.connection().execute(ended.returning(col(GradeRow.release), _STATE)).all()
    ingest.count_batch(session, (release for release, state in rows if state == "failed"))


def _expired(session: Session) -> tuple[Any, ...]:
    return _STATE.in_(["claimed", "asked"]), col(GradeRow.claimed_until) < clock.now(session)


def _among(jobs: Sequence[Sequence[Any]]) -> tuple[Any, ...]:
    """Selects jobs by their first two fields. SQLite uses no index for a list of pairs, so the calls are listed too."""
    return _CALL.in_({job[0] for job in jobs}), tuple_(_CALL, _METRIC).in_([(job[0], job[1]) for job in jobs])


def _samples(session: Session, calls: Sequence[str]) -> Mapping[str, Any]:
    facts = (col(getattr(CallRow, name)) for name in _CALL_FACTS)
    query = Select[Any](col(CaptureRow.call), col(CaptureRow.inputs), col(CaptureRow.outputs), *facts)
    query = query.where(OF_THE_CALL, col(CaptureRow.call).in_(calls), col(CaptureRow.outputs).is_not(None))
    return {row.call: row for row in session.connection().execute(query)}


def _check_for(policies: GradedPolicies, owner: str | None, routed_by: str | None, metric: str) -> Check | None:
    if owner is None:
        policy = policies.current
    elif (subject := policies.subjects.get(owner)) and (is_routing if routed_by else is_watched)(subject):
        policy = policy_of(subject)
    else:
        return None
    return policy.metrics[metric].check if metric in policy.metrics else None


def _drop_ended(session: Session, policies: GradedPolicies, *queue: Any) -> None:
    """Drops a queue's jobs whose canary, experiment or watch has ended, all at once."""
    owner, is_routed = col(GradeRow.owner), col(GradeRow.release).is_not(None)
    routing, watched = (
        [s.id for s in policies.subjects.values() if is_live(s)] for is_live in (is_routing, is_watched)
    )
    ended = owner.is_not(None), (is_routed & owner.not_in(routing)) | (~is_routed & owner.not_in(watched))
    unlocked = Select[Any](_CALL, _METRIC).where(*queue, *ended).with_for_update(skip_locked=True).correlate(None)
    statement = update(GradeRow).where(*queue, tuple_(_CALL, _METRIC).in_(unlocked))
    session.connection().execute(statement.values(state="dropped"))
