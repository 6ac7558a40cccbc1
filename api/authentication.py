"""Authenticates a token and returns its caller.

A process caches each token lookup for a short lease, so that a busy app does not cost one query per request.
A revocation is acknowledged only after all earlier leases have expired, so no process accepts the token afterwards.
"""

import asyncio
import time
from typing import NamedTuple
from weakref import WeakKeyDictionary

from api.problems import Unauthenticated
from domain.lifecycle.authorization import Caller
from store.access import tokens
from store.db.database import Database

LEASE_SECONDS = 0.2


class _Leases(NamedTuple):
    """The token lookups of one lease period. Requests that arrive together share a lookup."""

    until: float
    lookups: dict[str, "asyncio.Future[tokens.Grant | None]"]


_leases: WeakKeyDictionary[Database, _Leases] = WeakKeyDictionary()


async def authenticate(database: Database, secret: str | None) -> Caller:
    if not secret:
        raise Unauthenticated("This needs a token. Send it as `Authorization: Bearer TOKEN`.")
    database = database.pool("urgent")
    leases, now = _leases.get(database), time.monotonic()
    if leases is None or now >= leases.until:
        leases = _leases[database] = _Leases(now + LEASE_SECONDS, {})
    if (lookup := leases.lookups.get(secret)) is None:
        lookup = leases.lookups[secret] = asyncio.ensure_future(database.read(tokens.grant, secret))
    # Shielded, because a dropped request must not cancel the lookup that other requests share.
    grant = lookup.result() if lookup.done() else await asyncio.shield(lookup)
    if grant is None or grant.has_expired:
        raise Unauthenticated("The token is not valid here: it is unknown, revoked or expired.")
    return grant.caller


async def wait_for_leases_to_expire() -> None:
    await asyncio.sleep(LEASE_SECONDS * 1.1)
