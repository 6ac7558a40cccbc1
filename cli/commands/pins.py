"""Declares the commands that show and change what an environment serves: `pins`, `pin` and `rollback`."""

from typing import Annotated, Any, Literal, get_args

import typer

from cli.core.command_decorator import NameArgument, Reason, RefArgument, command
from cli.core.invocation import Invocation
from cli.render.pins import pins_table
from promptramp import PromptrampError

Env = Literal["dev", "staging", "prod"]
EnvOption = Annotated[Env, typer.Option("--env", help="The environment.")]


@command("pins", "pins\npins support/router --at 2026-03-14")
def pins(
    cli: Invocation,
    name: Annotated[str | None, typer.Argument(help="A prompt's name.")] = None,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="A past moment: a date, a time (UTC without a zone), or 7d.")
    ] = None,
) -> None:
    """Show what each environment serves, or served."""
    found = cli.api.get("/v1/pins", prompt=name, at=at)
    cli.emit(found, pins_table(found))


@command("pin", 'pin support/router@1.2.0 --env dev\npin support/router@1.2.0 --env prod --reason "outage"')
def pin(cli: Invocation, ref: RefArgument, env: EnvOption, reason: Reason = "") -> None:
    """Serve a version at once. On staging or prod it is an admin's override."""
    _report(cli, cli.api.post("/v1/pins", {"ref": ref, "env": env, "reason": reason}))


@command("rollback", 'rollback support/router --from 1.2.0 --reason "wrong queue for refunds"')
def rollback(
    cli: Invocation,
    name: NameArgument,
    env: EnvOption = "prod",
    expected: Annotated[
        str | None, typer.Option("--from", metavar="VERSION", help="Refuse unless this is what would be removed.")
    ] = None,
    to: Annotated[str | None, typer.Option(metavar="VERSION", help="An earlier stable version to restore.")] = None,
    major: Annotated[
        int | None, typer.Option(min=0, help="The major version to roll back, if not the highest.")
    ] = None,
    reason: Reason = "",
) -> None:
    """Withdraw the candidate or the variants, or go back to what was live before."""
    prompt, _, version = name.partition("@")
    if version:
        flags = (
            f"--env {version}"
            if version in get_args(Env)
            else "--from VERSION to remove one, or --to VERSION to restore one"
        )
        raise PromptrampError(f"A rollback takes just the prompt's name, {prompt}. Add {flags}.")
    body = {"prompt": name, "env": env, "from": expected, "to": to, "major": major, "reason": reason}
    answer = cli.api.post("/v1/rollbacks", body)
    _report(cli, answer, f"rolled back {' and '.join(answer['removed'])}. ")


def _report(cli: Invocation, pin: Any, done: str = "") -> None:
    from cli.render.release import serving

    cli.emit(pin, f"{pin['prompt']}: {done}{serving(pin, pin['env'])}")
