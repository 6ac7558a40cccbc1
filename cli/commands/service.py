"""Declares the commands that run in production.

They read PROMPTRAMP_DATABASE_URL and Temporal's own TEMPORAL_* settings.
"""

from typing import Annotated

import typer

from cli.core.command_decorator import command
from cli.core.invocation import Invocation

DEFAULT_PORT = 8420


@command("serve", "serve --host 0.0.0.0 --port 8420", connects=False, server=True)
def serve(
    cli: Invocation,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks any free port.")] = DEFAULT_PORT,
) -> None:
    """Run the API, on the database in PROMPTRAMP_DATABASE_URL."""
    from cli.processes.production import run_api

    run_api(host, port, lambda url: cli.emit({"url": url}, f"Serving on {url}"))


@command("worker", "worker", connects=False, server=True)
def worker(
    cli: Invocation,
    host: Annotated[str, typer.Option(help="The address to listen on, with --port.")] = "127.0.0.1",
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="Answer /healthz and /readyz on this port.")
    ] = None,
) -> None:
    """Run a worker, on the database in PROMPTRAMP_DATABASE_URL and the Temporal in TEMPORAL_ADDRESS."""
    from cli.processes.production import run_worker

    run_worker(host, port)


@command("db upgrade", "db upgrade", connects=False, server=True)
def upgrade(cli: Invocation) -> None:
    """Create or migrate the database in PROMPTRAMP_DATABASE_URL."""
    from cli.processes import production

    revision = production.with_database(lambda database: database.append(production.upgrade_and_wake_workflows))
    cli.emit({"revision": revision}, f"The database has the newest schema, {revision}.")


@command("token bootstrap", "token bootstrap", connects=False, server=True)
def bootstrap(cli: Invocation, actor: Annotated[str, typer.Argument(help="The token's owner.")] = "admin") -> None:
    """Create an admin's token directly in the database."""
    from cli.processes.production import bootstrap_token, with_database

    row, secret = with_database(lambda database: bootstrap_token(database, actor))
    cli.emit({"id": row.id, "token": secret}, f"Created {row.id} for {row.actor}. It is not shown again:\n{secret}")
