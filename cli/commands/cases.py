"""Declares `cases`, which turns captured inputs into suite cases."""

from pathlib import Path
from typing import Annotated

import typer

from cli.core.command_decorator import NameArgument, command
from cli.core.invocation import Invocation
from cli.core.output import warn
from promptramp import PromptrampError


@command(
    "cases",
    "cases support/router --release rel_0123456789abcdef --into router.suite.yaml\n"
    "cases support/router --score 'thumbs_up<1' --since 2h\n"
    "cases support/router --call 5f0c9e --check '{equals: billing}' --into router.suite.yaml",
)
def cases(
    cli: Invocation,
    name: NameArgument,
    call: Annotated[list[str] | None, typer.Option(metavar="ID", help="Only this call's inputs.")] = None,
    version: Annotated[str | None, typer.Option(help="Only calls of this version.")] = None,
    since: Annotated[str | None, typer.Option(metavar="TIME", help="Such as 2h or 2026-03-14.")] = None,
    failed: Annotated[bool, typer.Option("--failed", help="Only errors, invalid outputs and refusals.")] = False,
    release: Annotated[
        str | None,
        typer.Option("--release", metavar="RELEASE", help="Only its failing calls, with the checks that they failed."),
    ] = None,
    score: Annotated[str | None, typer.Option(metavar="CONDITION", help="Such as 'thumbs_up<1'.")] = None,
    env: Annotated[str, typer.Option(help="The environment in which the inputs were captured.")] = "prod",
    limit: Annotated[int, typer.Option(min=1, max=1000, help="How many of the newest to take.")] = 20,
    check: Annotated[list[str] | None, typer.Option(metavar="YAML", help="A check for each case.")] = None,
    into: Annotated[Path | None, typer.Option(metavar="SUITE", help="Add the cases to this suite or table.")] = None,
) -> None:
    """Turn captured inputs into suite cases, so that an incident becomes a regression test."""
    from cli.operations.cases import cases_from, cautions
    from domain.common.value import plural
    from formats.parsing.document import parse_document
    from formats.suites.from_captures import add_to_suite, as_yaml

    checks = [parse_document(text, Path("--check"), 100_000).as_written() for text in check or ()]
    filters = {"call": call, "version": version, "since": since, "failed": failed, "env": env, "limit": limit}
    captures = cli.api.get("/v1/captures", prompt=name, release=release, score=score, **filters)
    if not captures:
        raise PromptrampError(_why_none(cli, name, env, failed, release))
    found = cases_from(captures, checks, into)
    if into is None:
        cli.emit({"cases": found}, lambda: as_yaml({"cases": found}).rstrip("\n"))
    else:
        added = add_to_suite(into, found)
        then = " The gate uses the file once you `promptramp release FILE`. `retry` keeps the published suite."
        cli.emit({"cases": found, "added": added}, f"Added {plural(added, 'case')} to {into}.{then if added else ''}")
    for caution in cautions(found):
        warn(caution)


def _why_none(cli: Invocation, name: str, env: str, failed: bool, release: str | None) -> str:
    if not cli.api.get("/v1/captures", prompt=name, env=env, limit=1):
        return f"No input of {name} was captured in {env}. Inputs are kept where `capture.rate` is above 0."
    advice = " --failed takes errors, invalid outputs and refusals, and --score takes low scores." if failed else ""
    advice += f" `promptramp why {release}` says what is known about the release." if release else ""
    return f"Inputs of {name} were captured, but none matches.{advice}"
