"""Records in the background which clients ask for prompts, so that a review can warn of older SDKs."""

import asyncio
import time
from math import inf

import structlog

from domain.common.names import Env
from domain.lifecycle.authorization import Caller
from promptramp._core.capabilities import Capabilities
from store.access import clients
from store.access.clients import ClientKind
from store.db.database import Database

RECORD_EVERY_SECONDS = 300

log = structlog.get_logger()


class ClientRecorder:
    def __init__(self, database: Database) -> None:
        self._database = database.pool("feed")
        self._noted_at: dict[ClientKind, float] = {}
        self._pending: dict[ClientKind, str | None] = {}
        self._has_pending = asyncio.Event()

    def note(self, caller: Caller, env: Env, client: Capabilities) -> None:
        """Queues a client for recording, unless one of its kind was queued recently. Does no I/O."""
        stated = client.features | {f"outputs={client.outputs}"} if client.outputs else client.features
        kind, now = ClientKind(env, caller.actor, caller.prefix, stated), time.monotonic()
        if now - self._noted_at.get(kind, -inf) >= RECORD_EVERY_SECONDS:
            self._noted_at[kind], self._pending[kind] = now, client.version
            self._has_pending.set()

    async def run(self) -> None:
        while await self._has_pending.wait():
            self._has_pending.clear()
            batch, self._pending, oldest = self._pending, {}, time.monotonic() - RECORD_EVERY_SECONDS
            self._noted_at = {kind: at for kind, at in self._noted_at.items() if at > oldest}
            try:
                await self._database.write(clients.record, batch)
            except Exception as error:  # No failure may end this task. A client that stays is noted again.
                log.warning("cannot record which clients were seen", cause=str(error))
