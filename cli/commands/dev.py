"""Declares `dev`, which runs the whole service on this machine."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

from cli.commands.service import DEFAULT_PORT
from cli.core.command_decorator import command
from cli.core.credentials import DEV_FOLDER, FILE, named_dev_folder
from cli.core.invocation import Invocation
from cli.core.output import warn
from cli.render.sign_in import describe_sign_in_links

_PROVIDER_VARIABLES = ("ANTHROPIC_API_KEY", "ANTHROPIC_AUTH_TOKEN", "OPENAI_API_KEY", "AZURE_OPENAI_ENDPOINT")


@command("dev", "dev", connects=False, server=True)
def dev(
    cli: Invocation,
    folder: Annotated[
        Path | None, typer.Option("--dir", help=f"The data folder. PROMPTRAMP_DIR, or {DEV_FOLDER}.")
    ] = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks any free port.")] = DEFAULT_PORT,
) -> None:
    """Run Temporal, the API and a worker on this machine."""
    from cli.processes.dev import run_dev

    chosen = folder or named_dev_folder() or Path(DEV_FOLDER)

    def announce(addresses: dict[str, Any]) -> None:
        cli.emit(addresses, welcome(chosen, addresses))
        if not any(os.environ.get(name) for name in _PROVIDER_VARIABLES):
            warn("note: no provider's key is set here, so a gate cannot ask a model. Start it with ANTHROPIC_API_KEY.")

    run_dev(chosen, port, announce)


def welcome(folder: Path, addresses: dict[str, Any]) -> str:
    is_default_folder = folder.resolve() == Path(DEV_FOLDER).resolve()
    return f"""promptramp is ready. Ctrl-C stops it.

  API          {addresses["url"]}
  Temporal     {addresses["temporal"]}
  Temporal UI  {addresses["temporal_ui"]}
  Tokens       {folder / FILE}

{describe_sign_in_links(addresses["sign_in"])}

Next, in another terminal{" in this folder" if is_default_folder else f", with PROMPTRAMP_DIR={folder.resolve()}"}:

  promptramp init
  promptramp release prompt.yaml --wait
"""
