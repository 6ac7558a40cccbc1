"""Declares `demo`, which runs four releases on a temporary service."""

from typing import Annotated

import typer

from cli.core.command_decorator import command
from cli.core.invocation import Invocation


@command("demo", "demo --keep", connects=False, server=True)
def demo(
    cli: Invocation,
    keep: Annotated[bool, typer.Option("--keep", help="Leave the service up afterwards, until Ctrl-C.")] = False,
    live: Annotated[bool, typer.Option("--live", help="Ask Claude, with ANTHROPIC_API_KEY. This costs money.")] = False,
) -> None:
    """Watch four releases: two ship, one is blocked, one rolls back."""
    from cli.demo.tour import run_demo

    run_demo(cli, keep, live)
