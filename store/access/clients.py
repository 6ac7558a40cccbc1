"""Stores which clients have recently asked for prompts, and the features that each has."""

from collections.abc import Mapping
from datetime import timedelta
from typing import NamedTuple

from sqlmodel import Session, col, delete, select

from domain.common.names import Env
from promptramp._core.capabilities import Features
from store.db import clock
from store.db.dialects import upsert
from store.db.tables.operation import SeenClientRow

RECENT = timedelta(hours=24)


class ClientKind(NamedTuple):
    """Every process that has the same environment, token limits and features is one kind."""

    env: Env
    actor: str
    prefix: str
    features: Features
    """With the header's item on outputs, such as `outputs=sent`."""


def record(session: Session, sdk_versions: Mapping[ClientKind, str | None]) -> None:
    now = clock.now(session)
    rows = [
        kind._asdict() | {"features": " ".join(sorted(kind.features)), "sdk_version": version, "last_seen": now}
        for kind, version in sdk_versions.items()
    ]
    # Sorted, so that two processes cannot deadlock.
    upsert(session, SeenClientRow, sorted(rows, key=lambda row: [row[name] for name in ClientKind._fields]))
    session.connection().execute(delete(SeenClientRow).where(col(SeenClientRow.last_seen) < now - RECENT))


def recent(session: Session, env: Env, prompt: str) -> list[SeenClientRow]:
    """Returns the clients whose tokens cover the prompt, the most recently seen first."""
    query = select(SeenClientRow).where(SeenClientRow.env == env, SeenClientRow.last_seen > clock.now(session) - RECENT)
    found = session.exec(query.order_by(col(SeenClientRow.last_seen).desc(), col(SeenClientRow.actor)))
    return [row for row in found if prompt.startswith(row.prefix)]
