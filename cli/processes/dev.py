"""Runs `dev`: the production API and worker in one process, with SQLite and Temporal's data in one folder."""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from socket import socket
from typing import TYPE_CHECKING, Any

from filelock import FileLock, Timeout

from cli.core.credentials import DEV_ROLES, FILE, read_credentials
from cli.processes.process import listen, run_concurrently, run_until_stopped, url_of
from cli.processes.temporal_server import TemporalServer
from promptramp import PromptrampError

if TYPE_CHECKING:
    from store.db.database import Database

Announce = Callable[[dict[str, Any]], None]


def run_dev(folder: Path, port: int, announce: Announce) -> None:
    with _lock_folder(folder), listen("127.0.0.1", port) as listener, TemporalServer(folder) as server:
        run_until_stopped(_run(folder.resolve(), listener, server, announce))


async def _run(folder: Path, listener: socket, server: TemporalServer, announce: Announce) -> None:
    # Imported here, so that they load while Temporal starts.
    import worker
    from adapters import logs, telemetry, temporal
    from api import metrics
    from api.app import create_app
    from api.server import serve
    from application.steps.context import ActivityContext
    from background.live_grading import LiveGrading
    from background.webhook_sender import WebhookSender
    from store import upgrade
    from store.change_notifier import ChangeNotifier

    logs.configure(style="console")
    with closing(database_in(folder)) as database, telemetry.exporting("promptramp"):
        await database.append(upgrade.migrate)
        secrets, notifier = await _tokens(database, folder), ChangeNotifier(database)
        app = create_app(database, notifier)
        metrics.observe(database, app.state.guards)
        await server.ready()
        client = await temporal.connect(server.address)
        addresses = {"url": url_of(listener), "temporal": server.address, "temporal_ui": server.ui}
        _write_privately(folder / FILE, addresses | {"tokens": secrets})
        announce(addresses | {"sign_in": await sign_in_links(database, url_of(listener), secrets)})
        context = ActivityContext(database, notifier)
        await run_concurrently(
            notifier.run(),
            serve(app, listener),
            worker.work(context, client),
            WebhookSender(context).run(),
            LiveGrading(context).run(),
            server.watch(),
        )


def database_in(folder: Path) -> "Database":
    from sqlalchemy import URL

    from store.db.database import Database

    return Database(URL.create("sqlite", database=str(folder / "promptramp.db")).render_as_string())


async def sign_in_links(database: "Database", url: str, secrets: dict[str, str]) -> dict[str, str]:
    """Create a sign-in link for each role that can read the pages.

    A link works once, so it is harmless in a browser's history.
    """
    from store.access import sessions

    roles = (role for role in DEV_ROLES if role != "app")
    return {role: f"{url}/sign-in/{await database.write(sessions.exchange, secrets[role], 'link')}" for role in roles}


@contextmanager
def _lock_folder(folder: Path) -> Iterator[None]:
    lock = FileLock(folder / "dev.lock")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock.acquire(blocking=False)
        if folder.name.startswith(".promptramp"):
            (folder / ".gitignore").write_text("*\n")
    except Timeout:
        raise PromptrampError(f"Another `promptramp dev` is using {folder}. Stop it, or add `--dir DIR`.") from None
    except OSError as error:
        raise PromptrampError(f"Cannot keep data in {folder}: {error.strerror}.") from None
    try:
        yield
    finally:
        lock.release()


async def _tokens(database: "Database", folder: Path) -> dict[str, str]:
    """Return a token for each dev role, each with its own actor.

    The last run's tokens are kept while they are valid.
    """
    from domain.lifecycle.authorization import Caller
    from store.access import tokens

    secrets: dict[str, str] = (read_credentials(folder) or {}).get("tokens", {})
    for role in DEV_ROLES:
        if role not in secrets or await database.read(tokens.authenticate, secrets[role]) is None:
            _, secrets[role] = await database.write(tokens.create, Caller(actor=role, role=role), "dev")
    return secrets


def _write_privately(path: Path, data: object) -> None:
    temporary = path.with_suffix(".tmp")
    temporary.unlink(missing_ok=True)
    with os.fdopen(os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        json.dump(data, file, indent=2)
        file.flush()
        os.fsync(file.fileno())
    temporary.replace(path)
