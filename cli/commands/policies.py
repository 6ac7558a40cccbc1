"""Declares `policy set` and `policy show`."""

import os
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from cli.core.command_decorator import NameArgument, Reason, command
from cli.core.invocation import Invocation
from cli.core.output import warn
from cli.operations.publish import versions_of
from promptramp import PromptrampError


@command("policy set", "policy set support/router policy.yaml")
def set_policy(
    cli: Invocation, name: NameArgument, file: Annotated[Path, typer.Argument(help="A policy.")], reason: Reason = ""
) -> None:
    """Set a prompt's policy. An open release keeps the policy that it started with."""
    from cli.core.http import segment
    from domain.common.value import did_you_mean
    from domain.lifecycle.state import OPEN_STATES, ExperimentStage
    from formats.policy import load_policy

    if os.path.isfile(name) and not os.path.lexists(file):  # noqa: PTH113 (Path's raises for a name that is too long)
        raise PromptrampError(f"The prompt's name comes before the file: `promptramp policy set {file} {name}`.")
    body = load_policy(file).model_dump(mode="json")
    cli.emit(cli.api.request("PUT", f"/v1/policies/{segment(name)}", body, reason=reason), f"Set the policy of {name}.")
    if not versions_of(cli, name):
        known = (prompt["name"] for prompt in cli.api.get("/v1/prompts", limit=1000))
        warn(f"note: {name} has no version yet.{did_you_mean(name, known)}")
    for kind, states in (("release", OPEN_STATES), ("experiment", get_args(ExperimentStage))):
        for newest in cli.api.get(f"/v1/{kind}s", prompt=name, limit=1):
            if newest["state"] in states:
                warn(f"note: the open {kind} {newest['id']} keeps the policy that it started with.")


@command("policy show", "policy show support/router")
def show_policy(cli: Invocation, name: NameArgument) -> None:
    """Show a prompt's policy, with every default spelt out."""
    from cli.core.http import segment

    policy = cli.api.get(f"/v1/policies/{segment(name)}")
    cli.emit(policy, lambda: _as_yaml(policy))


def _as_yaml(data: Any) -> str:
    from io import StringIO

    from ruamel.yaml import YAML

    YAML().dump(data, text := StringIO())
    return text.getvalue().rstrip()
