"""Queries the audit trail and a suite's first cases, for the web pages."""

import json
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from sqlmodel import Session, col, select

from domain.evals.suite import Suite
from domain.lifecycle.events import Entry
from store.db.tables.log import CaseRow, EventRow, SuiteRow
from store.db.tables.projections import ExperimentRow, ReleaseRow
from store.eventlog import log
from store.registry.experiments import ID_PREFIX


class EventFilter(NamedTuple):
    prefix: str = ""
    prompt: str = ""
    actor: str = ""
    type: str = ""
    since: datetime | None = None
    until: datetime | None = None
    overrides: bool = False


def events(session: Session, wanted: EventFilter, before: int | None, limit: int) -> Sequence[EventRow]:
    """Returns a page of the events that match the filter, newest first."""
    query = select(EventRow).order_by(col(EventRow.seq).desc()).limit(limit)
    query = query.filter_by(**{key: value for key in ("prompt", "actor", "type") if (value := getattr(wanted, key))})
    if wanted.prefix:
        query = query.where(col(EventRow.prompt).startswith(wanted.prefix, autoescape=True))
    if wanted.since:
        query = query.where(EventRow.at >= wanted.since)
    if wanted.until:
        query = query.where(EventRow.at <= wanted.until)
    if wanted.overrides:
        # Anchored on the first two fields, since a version's parameters may have a key of this name too.
        query = query.where(col(EventRow.data).regexp_match(r'^\{"reason":"([^"\\]|\\.)*","override":true'))
    return session.exec(query if before is None else query.where(EventRow.seq < before)).all()


def history(session: Session, prompt: str, subject: str) -> list[Entry]:
    """Returns the events of one release or experiment, oldest first."""
    table, field = (ExperimentRow, "experiment") if subject.startswith(ID_PREFIX) else (ReleaseRow, "release")
    first = select(table.started_seq).where(table.id == subject).scalar_subquery()
    named = col(EventRow.data).contains(subject, autoescape=True)
    rows = session.exec(select(EventRow).where(EventRow.prompt == prompt, EventRow.seq >= first, named))
    entries = map(log.decode, sorted(rows, key=lambda row: row.seq))
    return [entry for entry in entries if getattr(entry.event, field, None) == subject]


def first_cases(session: Session, suite: str, count: int) -> Suite:
    checks = session.exec(select(SuiteRow.checks).where(SuiteRow.hash == suite)).one()
    cases = session.exec(
        select(CaseRow.data).where(CaseRow.suite == suite).order_by(col(CaseRow.position)).limit(count)
    )
    return Suite.stored({"checks": json.loads(checks), "cases": [json.loads(case) for case in cases]})
