"""`serve` and `worker`, each a process of its own."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import closing
from typing import TypeVar

from adapters import logs
from adapters.settings import DatabaseSettings
from cli.running.process import listen, run_until_stopped, side_by_side, url_of
from domain.names import check_actor
from domain.roles import Caller
from store import schema, tokens
from store.database import Database
from store.tables.operation import TokenRow
from store.tail import Tail

T = TypeVar("T")


def with_database(work: Callable[[Database], Awaitable[T]]) -> T:
    async def run() -> T:
        with _database() as database:
            return await work(database)

    return asyncio.run(run())


async def bootstrap_token(database: Database, actor: str) -> tuple[TokenRow, str]:
    await database.read(schema.installation)
    return await database.write(tokens.create, Caller(actor=check_actor(actor), role="admin"), "bootstrap")


def run_api(host: str, port: int, announce: Callable[[str], None]) -> None:
    from api.app import create_app
    from api.server import serve

    async def run() -> None:
        await database.read(schema.installation)
        app = create_app(database, tail := Tail(database))
        announce(url_of(listener))
        await side_by_side(tail.run(), serve(app, listener))

    logs.configure()
    with _database() as database, listen(host, port) as listener:
        run_until_stopped(run())


def run_worker() -> None:
    import worker
    from activities.ledger import Ledger
    from adapters import temporal

    async def run() -> None:
        await database.read(schema.installation)
        client, tail = await temporal.connect(), Tail(database)
        await side_by_side(tail.run(), worker.work(Ledger(database, tail), client))

    logs.configure()
    with _database() as database:
        run_until_stopped(run())


def _database() -> closing[Database]:
    return closing(Database(DatabaseSettings.read().database_url))
