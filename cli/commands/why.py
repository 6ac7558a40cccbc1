"""Declares `why`, which explains a release."""

from typing import Annotated

import typer

from cli.core.command_decorator import ReleaseArgument, command
from cli.core.invocation import Invocation


@command("why", "why support/router\nwhy rel_0123456789abcdef --limit 20")
def why(
    cli: Invocation,
    release: ReleaseArgument,
    limit: Annotated[int, typer.Option(min=1, max=100, help="How many of the worst answers to show.")] = 5,
) -> None:
    """Show what got worse in a release, how many users got it, and its worst answers."""
    from cli.core.http import segment
    from cli.render.why import describe

    found = cli.api.get(f"/v1/why/{segment(release)}", limit=limit)
    cli.emit(found, lambda: describe(found))
