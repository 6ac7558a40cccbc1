"""Runs `serve` and `worker`, each as its own process."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from typing import TypeVar

import structlog
from sqlmodel import Session

from adapters import logs, telemetry
from adapters.settings import DatabaseSettings
from cli.processes.process import listen, run_concurrently, run_until_stopped, url_of
from domain.common.names import check_actor
from domain.lifecycle.authorization import Caller
from store import upgrade
from store.access import tokens
from store.analysis import active
from store.change_notifier import ChangeNotifier
from store.db import schema
from store.db.database import Database, DatabaseUnavailable
from store.db.tables.operation import TokenRow
from store.eventlog import signal_outbox

T = TypeVar("T")

log = structlog.get_logger()


def with_database(work: Callable[[Database], Awaitable[T]]) -> T:
    async def run() -> T:
        with _database() as database:
            return await work(database)

    return asyncio.run(run())


def upgrade_and_wake_workflows(session: Session) -> str:
    """Migrate the database, and queue a signal for each active workflow to read the log again.

    After a restore, a workflow may be waiting at a later stage than the log shows.
    """
    revision = upgrade.migrate(session)
    signal_outbox.enqueue(session, [found.subject.id for found in active.subjects(session)])
    return revision


async def bootstrap_token(database: Database, actor: str) -> tuple[TokenRow, str]:
    await database.read(schema.installation)
    return await database.write(tokens.create, Caller(actor=check_actor(actor), role="admin"), "bootstrap")


def run_api(host: str, port: int, announce: Callable[[str], None]) -> None:
    from adapters.temporal import Probe
    from adapters.webhooks import WebhookSettings
    from api import metrics
    from api.app import create_app
    from api.server import serve

    async def run() -> None:
        # The API serves without a database too, so that /readyz can say what is missing.
        await _is_usable(database)
        app = create_app(database, notifier := ChangeNotifier(database), probe := Probe())
        metrics.observe(database, app.state.guards)
        with suppress(TimeoutError):
            await asyncio.wait_for(probe.check(), 1)
        announce(url_of(listener))
        await run_concurrently(follow(notifier), probe.run(), serve(app, listener))

    async def follow(notifier: ChangeNotifier) -> None:
        await _until_usable(database)
        await notifier.run()

    WebhookSettings.read()  # Invalid settings fail at start-up, rather than in a later request.
    with _running("promptramp-api") as database, listen(host, port) as listener:
        run_until_stopped(run())


def run_worker(host: str = "127.0.0.1", port: int | None = None) -> None:
    import worker
    from adapters import temporal
    from application.steps.context import ActivityContext
    from background.live_grading import LiveGrading
    from background.webhook_sender import WebhookSender

    async def run() -> None:
        await _until_usable(database)
        context = ActivityContext(database, ChangeNotifier(database))
        # Webhooks and grades need no Temporal, so they go on while a worker is still waiting for it.
        queues = WebhookSender(context).run(), LiveGrading(context).run()
        await run_concurrently(context.notifier.run(), *queues, run_workflows(context))

    async def run_workflows(context: ActivityContext) -> None:
        while True:
            client = await temporal.connect()
            log.info("working", namespace=client.namespace)
            try:
                await worker.work(context, client)
            except (DatabaseUnavailable, RuntimeError):
                # The database or Temporal went down as the worker started, or the SDK gave up on a missing namespace.
                log.exception("the worker stopped, and is started again")
            await asyncio.sleep(1)
            await _until_usable(database)

    async def answer_checks() -> None:
        if listener is not None:
            from api.app import create_health_app
            from api.server import serve

            probe = temporal.Probe()
            await run_concurrently(probe.run(), serve(create_health_app(database, probe), listener))

    with _running("promptramp-worker") as database, listen(host, port) if port else nullcontext() as listener:
        run_until_stopped(run_concurrently(run(), answer_checks()))


@contextmanager
def _running(service: str) -> Iterator[Database]:
    logs.configure()
    with _database() as database, telemetry.exporting(service):
        yield database
    log.info("stopped")


def _database() -> closing[Database]:
    return closing(Database(DatabaseSettings.read().database_url))


async def _until_usable(database: Database) -> None:
    while not await _is_usable(database):  # noqa: ASYNC110
        await asyncio.sleep(1)


async def _is_usable(database: Database) -> bool:
    """Return whether the database can be used now.

    A database that is down may come back. A wrong schema needs a person, so that error ends the process.
    """
    try:
        await database.read(schema.installation)
    except schema.WrongSchema:
        raise
    except DatabaseUnavailable as error:
        log.warning("waiting for the database", cause=str(error))
        return False
    return True
