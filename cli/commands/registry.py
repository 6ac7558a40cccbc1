from pathlib import Path
from typing import Annotated, Literal

import typer

from cli.invocation import Invocation
from cli.output import moment, table
from cli.publishing import describe_published, publish_file
from cli.registry import NameArgument, OnBehalfOf, command


@command("publish", "publish router.yaml")
def publish(
    cli: Invocation,
    file: Annotated[Path, typer.Argument(help="A manifest.")],
    bump: Annotated[
        Literal["major", "minor", "patch"] | None, typer.Option(help="When the file has no version.")
    ] = None,
    on_behalf_of: OnBehalfOf = None,
) -> None:
    """Freeze a file as a version. Nothing serves it yet."""
    published = publish_file(cli, file, bump, on_behalf_of)
    cli.emit(published, describe_published(published))


@command("versions", "versions support/router")
def versions(cli: Invocation, name: NameArgument) -> None:
    """List a prompt's versions, oldest first."""
    found = cli.api.get("/v1/versions", prompt=name)
    rows = (
        (v["version"], v["hash"][:12], v["author"], moment(v["published_at"]), v["about"]["changelog"]) for v in found
    )
    cli.emit(found, table(("version", "hash", "author", "published", "changelog"), rows))
