"""From a token to its caller.

A process trusts what it has read of a token for a short lease, so that a busy app does not cost a query a request.
A revocation is acknowledged after every lease from before it has run out, so from then on no process takes the token.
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
    """Those of one period. Requests that arrive together share one look."""

    until: float
    looks: dict[str, "asyncio.Future[tokens.Grant | None]"]


_leases: WeakKeyDictionary[Database, _Leases] = WeakKeyDictionary()


async def authenticate(database: Database, secret: str | None) -> Caller:
    if not secret:
        raise Unauthenticated("This needs a token. Send it as `Authorization: Bearer TOKEN`.")
    leases, now = _leases.get(database), time.monotonic()
    if leases is None or now >= leases.until:
        leases = _leases[database] = _Leases(now + LEASE_SECONDS, {})
    if (look := leases.looks.get(secret)) is None:
        look = leases.looks[secret] = asyncio.ensure_future(database.read(tokens.grant, secret))
    # Shielded, since one request that is dropped must not cancel the look of the others.
    grant = look.result() if look.done() else await asyncio.shield(look)
    if grant is None or grant.has_expired:
        raise Unauthenticated("The token is not valid here: it is unknown, revoked or expired.")
    return grant.caller


async def outlast_leases() -> None:
    await asyncio.sleep(LEASE_SECONDS * 1.1)
