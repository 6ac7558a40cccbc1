"""Stores and reads users' inputs, for prompts whose policy turns capture on."""

import json
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from sqlmodel import Session, and_, col, func, or_, select

from domain.common.names import Env
from domain.traffic.reports import Capture
from store.db import clock
from store.db.dialects import Row, insert_missing
from store.db.tables.grading import NewSampleRow
from store.db.tables.traffic import CallRow, CaptureRow
from store.eventlog.projections import load_head
from store.traffic import graded_policies

_INPUTS = {"variables", "turns"}
_OUTPUTS = {"output", "output_truncated", "tool_calls"}

OF_THE_CALL = and_(
    col(CallRow.id) == CaptureRow.call, col(CallRow.prompt) == CaptureRow.prompt, col(CallRow.env) == CaptureRow.env
)
"""Joins a capture to its call. The id is not enough, since a token can name the id of a call beyond its limits."""


def add(session: Session, captures: Sequence[Capture]) -> dict[int, str]:
    """Stores captures, and returns the reason for each refused capture, by index."""
    now = clock.now(session)
    policies = {name: load_head(session, name)[0].policy.capture for name in {c.prompt for c in captures}}
    off = {name for name, policy in policies.items() if not policy.rate}
    rows = [
        capture.model_dump(exclude=_INPUTS | _OUTPUTS)
        | {"outputs": _outputs(capture) if policies[capture.prompt].outputs else None}
        | {"at": min(capture.at or now, now), "inputs": capture.model_dump_json(include=_INPUTS)}
        for capture in sorted(captures, key=lambda capture: (capture.call, capture.prompt, capture.env))
        if capture.prompt not in off
    ]
    insert_missing(session, CaptureRow, rows)
    _queue_for_grading(session, [row for row in rows if row["outputs"] is not None], now)
    return {index: f"capture is off for {c.prompt}" for index, c in enumerate(captures) if c.prompt in off}


def _queue_for_grading(session: Session, samples: Sequence[Row], now: datetime) -> None:
    graded = {name for name in {row["prompt"] for row in samples} if graded_policies.of(session, name).metric_names}
    keys = [{name: row[name] for name in ("call", "prompt", "env")} for row in samples if row["prompt"] in graded]
    insert_missing(session, NewSampleRow, [key | {"queued_at": now, "due_at": now} for key in keys])


def newest(
    session: Session,
    prompt: str,
    env: Env,
    limit: int,
    *,
    calls: Sequence[str] = (),
    version: str | None = None,
    since: datetime | None = None,
    failed: bool = False,
    where: Sequence[Any] = (),
) -> list[Capture]:
    query = select(CaptureRow).where(CaptureRow.prompt == prompt, CaptureRow.env == env, *where)
    if calls:
        query = query.where(col(CaptureRow.call).in_(calls))
    if version is not None:
        query = query.where(CaptureRow.version == version)
    if since is not None:
        query = query.where(CaptureRow.at >= since)
    if failed:
        flags: tuple[Any, ...] = CallRow.invalid_output, CallRow.refusal
        went_wrong = or_(col(CallRow.error).is_not(None), *(col(flag).is_(True) for flag in flags))
        query = query.where(OF_THE_CALL, went_wrong)
    rows = session.exec(query.order_by(col(CaptureRow.at).desc(), col(CaptureRow.call)).limit(limit))
    return [decode(row) for row in rows]


def decode(row: CaptureRow) -> Capture:
    return Capture.model_validate(row.model_dump() | json.loads(row.inputs) | json.loads(row.outputs or "{}"))


def _outputs(capture: Capture) -> str | None:
    return None if capture.output is None else capture.model_dump_json(include=_OUTPUTS)


def count(session: Session, prompt: str, env: Env) -> int:
    return session.exec(select(func.count()).where(CaptureRow.prompt == prompt, CaptureRow.env == env)).one()
