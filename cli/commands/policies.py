from pathlib import Path
from typing import Annotated, Any

import typer

from cli.invocation import Invocation
from cli.output import warn
from cli.publishing import versions_of
from cli.registry import NameArgument, Reason, command


@command("policy set", "policy set support/router policy.yaml")
def set_policy(
    cli: Invocation, name: NameArgument, file: Annotated[Path, typer.Argument(help="A policy.")], reason: Reason = ""
) -> None:
    """Set a prompt's policy. An open release keeps the one that it started with."""
    from cli.api import segment
    from domain.base import did_you_mean
    from formats.policy import load_policy

    body = load_policy(file).model_dump(mode="json")
    cli.emit(cli.api.request("PUT", f"/v1/policies/{segment(name)}", body, reason=reason), f"Set the policy of {name}.")
    if not versions_of(cli, name):
        known = (prompt["name"] for prompt in cli.api.get("/v1/prompts", limit=1000))
        warn(f"note: {name} has no version yet.{did_you_mean(name, known)}")


@command("policy show", "policy show support/router")
def show_policy(cli: Invocation, name: NameArgument) -> None:
    """Show a prompt's policy, with every default spelt out."""
    from cli.api import segment

    policy = cli.api.get(f"/v1/policies/{segment(name)}")
    cli.emit(policy, lambda: _as_yaml(policy))


def _as_yaml(data: Any) -> str:
    from io import StringIO

    from ruamel.yaml import YAML

    YAML().dump(data, text := StringIO())
    return text.getvalue().rstrip()
