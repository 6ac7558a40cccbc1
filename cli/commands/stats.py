"""Declares the commands for recorded traffic: `stats`, `trace` and `erase`."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, Literal

import typer

from cli.core.command_decorator import NameArgument, command
from cli.core.invocation import Invocation
from promptramp import PromptrampError


@command(
    "stats",
    "stats support/router --env prod --since 7d\n"
    "stats support/router --since 2026-03-14 --until 2026-03-15 --every 1h --csv",
)
def stats(
    cli: Invocation,
    name: NameArgument,
    env: Annotated[Literal["dev", "staging", "prod"] | None, typer.Option(help="Only this environment.")] = None,
    version: Annotated[str | None, typer.Option(help="Only this version.")] = None,
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="A date, a time (UTC without a zone), or 7d.")
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="The end of the period, exclusive.")] = None,
    every: Annotated[
        Literal["1m", "5m", "15m", "1h", "6h", "1d", "7d"] | None, typer.Option(help="A row for each interval.")
    ] = None,
    comments: Annotated[bool, typer.Option("--comments", help="What users wrote: the newest 1,000.")] = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
) -> None:
    """Show how each version did, and when that changed."""
    from cli.render import stats as stats_text
    from cli.render import stats_csv

    if as_csv and cli.as_json:
        raise typer.BadParameter("choose --csv or --json")
    if comments and every:
        raise typer.BadParameter("choose --comments or --every")
    query = {"prompt": name, "env": env, "version": version, "since": since, "until": until}
    text: Callable[[Any], str]
    sheet: Callable[[Any], str]
    if comments:
        found = value = cli.api.get("/v1/stats/comments", **query, limit=1000)
        text, sheet = stats_text.comments, stats_csv.comments
    elif every:
        found = value = cli.api.get("/v1/stats/series", **query, every=every)
        text, sheet = stats_text.steps, stats_csv.steps
    else:
        found = cli.api.get("/v1/stats", **query)
        value, sheet = found["versions"], stats_csv.versions
        text = partial(stats_text.overview, series=partial(cli.api.get, "/v1/stats/series", **query))
    if as_csv:
        sys.stdout.buffer.write(sheet(found).encode())
    else:
        cli.emit(value, lambda: text(found))


@command("trace", "trace 5f0c9e1d7a4b4c0f9d2e6b8a1c3f5e70")
def trace(cli: Invocation, call: Annotated[str, typer.Argument(metavar="CALL", help="A call's id.")]) -> None:
    """Show which version gave an answer, who wrote and approved it, and why that key got it."""
    from cli.core.http import segment
    from cli.render.trace import describe

    if not call.strip() or "/" in call:
        raise typer.BadParameter("give the id of a call, which the SDK has as `call.id`")
    found = cli.api.get(f"/v1/calls/{segment(call.strip())}")
    cli.emit(found, lambda: describe(found))


@command("erase", "erase user-1042\nerase - < key.txt")
def erase(
    cli: Invocation,
    key: Annotated[str, typer.Argument(metavar="KEY", help="The key as the app passes it to the SDK, or - for stdin.")],
) -> None:
    """Erase a key's calls, scores, comments and captured inputs, in every prompt."""
    from domain.common.value import plural
    from promptramp._core.routing import hash_of

    if (key_hash := hash_of(_read_key() if key == "-" else key)) is None:
        raise typer.BadParameter("the key is empty")
    erased = cli.api.post("/v1/erasures", {"key_hash": key_hash})
    parts = ", ".join(plural(count, kind.removesuffix("s")) for kind, count in erased.items() if count)
    cli.emit(erased, f"Erased {parts}." if parts else "Nothing is stored about that key.")


def _read_key() -> str:
    """Read one key from standard input.

    Ambiguous input is refused, because a wrongly decoded key would erase nothing and look like success.
    """
    data = sys.stdin.buffer.read()
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig").strip("\r\n")
    except UnicodeDecodeError:
        raise PromptrampError("The key on standard input is not UTF-8.") from None
    if set(text) & set("\r\n\0"):
        raise PromptrampError("Standard input must hold one key, on one line.")
    return text
