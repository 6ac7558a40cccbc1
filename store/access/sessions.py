"""Stores browser sessions: cookies and one-time sign-in links.

Each secret is stored as a hash and refers to a token, so the secret stops working when the token does.
"""

import secrets
from datetime import timedelta
from typing import Literal

from sqlmodel import Session, col, delete, or_, select

from domain.lifecycle.authorization import Caller
from store.access.tokens import hash_of_secret
from store.db import clock
from store.db.tables.operation import TokenRow
from store.db.tables.web import SignInRow

Kind = Literal["cookie", "link"]
LIFETIMES: dict[Kind, timedelta] = {"cookie": timedelta(days=7), "link": timedelta(days=1)}


def exchange(session: Session, token: str, kind: Kind) -> str:
    """Returns a new cookie or link secret for a token. The caller must have authenticated the token."""
    return _create(session, session.exec(select(TokenRow.id).where(TokenRow.hash == hash_of_secret(token))).one(), kind)


def redeem(session: Session, link: str) -> str | None:
    """Exchanges a one-time link for a cookie.

    If two requests race, only the request that deletes the link's row gets a cookie.
    """
    token = _valid_token_for(session, link, "link")
    return _create(session, token.id, "cookie") if token and end(session, link) else None


def authenticate(session: Session, cookie: str) -> Caller | None:
    token = _valid_token_for(session, cookie, "cookie")
    return Caller.model_validate(token, from_attributes=True) if token else None


def end(session: Session, secret: str) -> bool:
    return bool(
        session.connection().execute(delete(SignInRow).where(col(SignInRow.hash) == hash_of_secret(secret))).rowcount
    )


def _create(session: Session, token_id: str, kind: Kind) -> str:
    secret, now = secrets.token_urlsafe(24), clock.now(session)
    session.connection().execute(delete(SignInRow).where(col(SignInRow.expires_at) <= now))
    session.add(SignInRow(hash=hash_of_secret(secret), kind=kind, token=token_id, expires_at=now + LIFETIMES[kind]))
    return secret


def _valid_token_for(session: Session, secret: str, kind: Kind) -> TokenRow | None:
    now = clock.now(session)
    query = select(TokenRow).where(
        SignInRow.hash == hash_of_secret(secret),
        SignInRow.kind == kind,
        SignInRow.expires_at > now,
        TokenRow.id == SignInRow.token,
        col(TokenRow.revoked_at).is_(None),
        or_(col(TokenRow.expires_at).is_(None), col(TokenRow.expires_at) > now),
    )
    return session.exec(query).first()
