"""Holds the scores whose call has not arrived, each with the limits of the token that sent it."""

from collections.abc import Collection, Mapping
from datetime import datetime, timedelta
from typing import Any

from pydantic_core import to_json
from sqlalchemy import Select, text
from sqlmodel import Session, col, delete, func

from domain.traffic.reports import MAX_PENDING_SCORES, ReceivedScore, TokenLimits
from store.db import clock
from store.db.dialects import insert
from store.db.tables.traffic import PendingScoreRow

_GIVES_WAY_AFTER = timedelta(days=1)
_ARRIVAL_LOCK = 0x70726D71
_TAKE = {
    dialect: text(
        f"DELETE FROM pending_scores WHERE call {among} RETURNING call, name, value, at, prefix, env"
    ).columns(*(getattr(PendingScoreRow, name) for name in ("call", "name", "value", "at", "prefix", "env")))
    for dialect, among in {
        "sqlite": "IN (SELECT value FROM json_each(:ids))",
        "postgresql": "= ANY(ARRAY(SELECT json_array_elements_text(CAST(:ids AS json))))",
    }.items()
}


def lock(session: Session, *, shared: bool) -> datetime:
    """Takes the lock that orders pending scores and calls, and returns the database's time.

    Batches of calls share the lock, and a batch with pending scores holds it alone. Otherwise a score and its call
    could commit together on PostgreSQL, and neither would see the other. SQLite has one writer, and needs no lock.
    """
    columns: list[Any] = [clock.expression(session)]
    if session.get_bind().dialect.name == "postgresql":
        take = func.pg_advisory_xact_lock_shared if shared else func.pg_advisory_xact_lock
        # A process that freezes loses the lock, and so cannot stop the other processes' ingest for long.
        columns += func.set_config("idle_in_transaction_session_timeout", "10s", True), take(_ARRIVAL_LOCK)
    now: datetime = session.connection().execute(Select[Any](*columns)).one()[0]
    return now


def add(session: Session, scores: Mapping[int, ReceivedScore], limits: TokenLimits, now: datetime) -> dict[int, str]:
    """Stores scores without their comments, and returns the reason for each refused score, by index.

    The comment is dropped, since the policy that says whether it may be stored is not known yet.
    """
    own = col(PendingScoreRow.prefix) == limits.prefix, col(PendingScoreRow.env) == (limits.env or "")
    run, refused = session.connection().execute, {}
    room = MAX_PENDING_SCORES - run(Select[Any](func.count()).where(*own)).scalar_one()
    if room < len(scores):
        room += run(
            delete(PendingScoreRow).where(*own, col(PendingScoreRow.arrived_at) < now - _GIVES_WAY_AFTER)
        ).rowcount
    if room < len(scores):
        call, name = col(PendingScoreRow.call), col(PendingScoreRow.name)
        stored = Select[Any](call, name).where(*own, call.in_({score.call for score in scores.values()}))
        held = {tuple(row) for row in run(stored)}
        most = len(held) + room
        for index, score in scores.items():
            if len(held) < most:
                held.add((score.call, score.name))
            elif (score.call, score.name) not in held:
                refused[index] = (
                    f"the call {score.call} has not arrived, and the limit of {MAX_PENDING_SCORES:,} scores that wait "
                    "for their calls is reached; send the call first"
                )
    kept = sorted((score for index, score in scores.items() if index not in refused), key=lambda score: score.at)
    same = {"prefix": limits.prefix, "env": limits.env or "", "arrived_at": now}
    rows = {(s.call, s.name): {"call": s.call, "name": s.name, "value": s.value, "at": s.at} | same for s in kept}
    if rows:
        new = insert(session, PendingScoreRow)
        replace = new.on_conflict_do_update(
            index_elements=["call", "name", "prefix", "env"],
            set_={name: new.excluded[name] for name in ("value", "at", "arrived_at")},
            where=col(PendingScoreRow.at) <= new.excluded.at,
        )
        run(replace, [rows[key] for key in sorted(rows)])
    return refused


def take(session: Session, calls: Collection[str]) -> list[ReceivedScore]:
    """Deletes and returns the scores that wait for these calls. The ids go as one parameter, which is much faster."""
    rows = session.connection().execute(_TAKE[session.get_bind().dialect.name], {"ids": to_json(list(calls)).decode()})
    return [
        ReceivedScore(call, name, value, at, None, TokenLimits(prefix, env or None))
        for call, name, value, at, prefix, env in rows
    ]
