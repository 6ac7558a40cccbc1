"""Creates, authenticates and revokes API tokens.

A secret is shown once and stored as a plain hash, which is enough because the secret is long and random.
"""

import secrets
import time
from collections.abc import Sequence
from datetime import datetime
from hashlib import sha256
from typing import NamedTuple

from sqlmodel import Session, col, select

from domain.common.errors import NotFound
from domain.lifecycle.authorization import Caller
from store.db import clock
from store.db.tables.operation import TokenRow


def hash_of_secret(secret: str) -> str:
    return sha256(secret.encode(errors="replace")).hexdigest()


def create(session: Session, holder: Caller, by: str, expires_at: datetime | None = None) -> tuple[TokenRow, str]:
    secret = f"pr_{secrets.token_urlsafe(32)}"
    row = TokenRow(
        id=f"tok_{secrets.token_hex(8)}",
        hash=hash_of_secret(secret),
        **holder.model_dump(),
        expires_at=expires_at,
        created_by=by,
        created_at=clock.now(session),
    )
    session.add(row)
    return row, secret


class Grant(NamedTuple):
    caller: Caller
    deadline: float | None
    """When the token expires, by `time.monotonic`."""

    @property
    def has_expired(self) -> bool:
        return self.deadline is not None and self.deadline <= time.monotonic()


def grant(session: Session, secret: str) -> Grant | None:
    row = session.exec(select(TokenRow).where(TokenRow.hash == hash_of_secret(secret))).first()
    if row is None or row.revoked_at:
        return None
    deadline = time.monotonic() + (row.expires_at - clock.now(session)).total_seconds() if row.expires_at else None
    return Grant(Caller.model_validate(row, from_attributes=True), deadline)


def authenticate(session: Session, secret: str) -> Caller | None:
    found = grant(session, secret)
    return None if found is None or found.has_expired else found.caller


def list_all(session: Session) -> Sequence[TokenRow]:
    return session.exec(select(TokenRow).order_by(col(TokenRow.created_at))).all()


def revoke(session: Session, token_id: str) -> TokenRow:
    if (row := session.get(TokenRow, token_id)) is None:
        raise NotFound(f"There is no token {token_id}. `promptramp token list` shows their ids.")
    row.revoked_at = row.revoked_at or clock.now(session)
    return row
