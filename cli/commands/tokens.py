"""Declares the commands that create, list and revoke tokens."""

from typing import Annotated, Literal

import typer

from cli.core.command_decorator import command
from cli.core.invocation import Invocation
from cli.core.output import moment, table


@command("token create", "token create checkout-app --role app --prefix support/ --env prod --expires 90d")
def create(
    cli: Invocation,
    actor: Annotated[str, typer.Argument(help="The token's owner. Second-person rules compare actors.")],
    granted: Annotated[
        Literal["app", "viewer", "author", "reviewer", "admin"], typer.Option("--role", help="What the token may do.")
    ],
    prefix: Annotated[str, typer.Option(help="Limit the token to prompts whose names start with this.")] = "",
    env: Annotated[
        Literal["dev", "staging", "prod"] | None, typer.Option(help="Limit the token to one environment.")
    ] = None,
    expires: Annotated[str | None, typer.Option(metavar="DURATION", help="Its lifetime, such as 90d.")] = None,
) -> None:
    """Create a token. It is shown once."""
    body = {"actor": actor, "role": granted, "prefix": prefix, "env": env, "expires_in": expires}
    made = cli.api.post("/v1/tokens", body)
    cli.emit(made, f"Created {made['id']} for {made['actor']}. It is not shown again:\n{made['token']}")


@command("token list", "token list")
def list_tokens(cli: Invocation) -> None:
    """List the tokens, without their secrets."""
    found = cli.api.get("/v1/tokens")
    rows = (
        (
            t["id"],
            t["actor"],
            t["role"],
            t["prefix"] or None,
            t["env"],
            moment(t["expires_at"]),
            moment(t["revoked_at"]),
        )
        for t in found
    )
    cli.emit(found, table(("id", "actor", "role", "prefix", "env", "expires", "revoked"), rows))


@command("token revoke", "token revoke tok_5f1c0a9e7b3d2c41")
def revoke(cli: Invocation, token_id: Annotated[str, typer.Argument(metavar="ID", help="From `token list`.")]) -> None:
    """Revoke a token, at once."""
    from cli.core.http import segment

    revoked = cli.api.request("DELETE", f"/v1/tokens/{segment(token_id)}")
    cli.emit(revoked, f"Revoked {revoked['id']}, of {revoked['actor']}.")
