"""Stores and reads users' inputs, for prompts whose policy turns capture on."""

import json
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from sqlmodel import Session, col, func, or_, select

from domain.common.names import Env
from domain.traffic.reports import Capture
from store.db.dialects import insert_missing
from store.db.tables.traffic import CallRow, CaptureRow
from store.eventlog.projections import load_head

_INPUTS = {"variables", "turns"}


def add(session: Session, captures: Sequence[Capture], now: datetime) -> dict[int, str]:
    """Stores captures, and returns the reason for each refused capture, by index."""
    off = {name for name in {c.prompt for c in captures} if not load_head(session, name)[0].policy.capture.rate}
    rows = [
        capture.model_dump(exclude=_INPUTS)
        | {"at": min(capture.at or now, now), "inputs": capture.model_dump_json(include=_INPUTS)}
        for capture in sorted(captures, key=lambda capture: capture.call)
        if capture.prompt not in off
    ]
    insert_missing(session, CaptureRow, rows)
    return {index: f"capture is off for {c.prompt}" for index, c in enumerate(captures) if c.prompt in off}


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
) -> list[Capture]:
    query = select(CaptureRow).where(CaptureRow.prompt == prompt, CaptureRow.env == env)
    if calls:
        query = query.where(col(CaptureRow.call).in_(calls))
    if version is not None:
        query = query.where(CaptureRow.version == version)
    if since is not None:
        query = query.where(CaptureRow.at >= since)
    if failed:
        flags: tuple[Any, ...] = CallRow.invalid_output, CallRow.refusal
        went_wrong = or_(col(CallRow.error).is_not(None), *(col(flag).is_(True) for flag in flags))
        query = query.where(CallRow.id == CaptureRow.call, went_wrong)
    rows = session.exec(query.order_by(col(CaptureRow.at).desc(), col(CaptureRow.call)).limit(limit))
    return [Capture.model_validate(row.model_dump() | json.loads(row.inputs)) for row in rows]


def count(session: Session, prompt: str, env: Env) -> int:
    return session.exec(select(func.count()).where(CaptureRow.prompt == prompt, CaptureRow.env == env)).one()
