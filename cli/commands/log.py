"""Declares the commands for the event log: `log`, `verify` and `rebuild`."""

from typing import Annotated, Any

import typer

from cli.core.command_decorator import command
from cli.core.invocation import Invocation
from cli.render.log import log_table
from promptramp import PromptrampError


@command("log", "log support/router")
def log(cli: Invocation, name: Annotated[str | None, typer.Argument(help="A prompt's name.")] = None) -> None:
    """Show everything that happened, oldest first."""
    events: list[Any] = []
    while page := cli.api.get("/v1/log", prompt=name, after=events[-1]["seq"] if events else 0):
        events += page
    cli.emit(events, lambda: log_table(events))


@command("verify", "verify")
def verify(cli: Invocation) -> None:
    """Check the log's hash chain, and the projections against a replay."""
    found = cli.api.get("/v1/verify")
    good = f"The chain holds over {found['events']:,} events, and the projections match. Its head is {found['head']}."
    cli.emit(found, good if found["ok"] else "The check failed.")
    if not found["ok"]:
        raise PromptrampError("\n".join(found["problems"]))


@command("rebuild", "rebuild")
def rebuild(cli: Invocation) -> None:
    """Drop the projections and replay the log."""
    rebuilt = cli.api.post("/v1/rebuild")
    cli.emit(rebuilt, f"Rebuilt the projections from {rebuilt['events']:,} events.")
