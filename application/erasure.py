"""Erases everything that is stored about one routing key."""

from collections import Counter

import structlog

from application.context import Context
from domain.common.value import Value
from domain.traffic.reports import KeyHash
from store.retention import BATCH_SIZE
from store.traffic import erasure

log = structlog.get_logger()


class Erasure(Value):
    key_hash: KeyHash
    """As calls report it: the first 32 hex digits of the key's SHA-256. The key itself never leaves the caller."""


class Erased(Value):
    calls: int = 0
    scores: int = 0
    """Including their comments."""
    captures: int = 0
    """Including the measurements that shadow runs made on the captures."""


async def erase_key(context: Context, body: Erasure) -> Erased:
    context.caller.require_no_limits()
    database, erased = context.database, Counter[str]()
    ids = await database.read(erasure.calls_of, body.key_hash)
    for start in range(0, len(ids), BATCH_SIZE):
        erased.update(await database.write(erasure.erase, body.key_hash, ids[start : start + BATCH_SIZE]))
    await database.truncate_wal()
    log.info("erased a key", actor=context.caller.actor, **erased)
    return Erased(**erased)
