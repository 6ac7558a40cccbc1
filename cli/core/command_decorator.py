"""Registers commands, and adds the options that every command takes."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Annotated, Any, Concatenate, ParamSpec

import typer

from cli.core.invocation import Invocation
from promptramp import PromptrampError

P = ParamSpec("P")

GROUPS = {
    "db": "Manage the database.",
    "experiment": "Compare versions on live traffic.",
    "policy": "Set and read a prompt's rules for gate, review, staging and canary.",
    "token": "Create and revoke tokens.",
    "webhook": "Tell other systems what happens.",
}

_JSON = {"as_json": (bool, typer.Option("--json", help="Print one JSON value."), False)}
_CONNECTION = {
    "url": (str | None, typer.Option("--url", metavar="URL", help="The service. Or set PROMPTRAMP_URL."), None),
    "token": (str | None, typer.Option("--token", metavar="TOKEN", help="Or set PROMPTRAMP_TOKEN."), None),
    "role": (str | None, typer.Option("--as", metavar="ROLE", help="Which of `promptramp dev`'s tokens to use."), None),
}

Reason = Annotated[str, typer.Option("--reason", metavar="TEXT", help="Why, for the log.", show_default=False)]
ReleaseArgument = Annotated[
    str, typer.Argument(metavar="RELEASE", help="A release's id, or a prompt's name for its newest release.")
]
RefArgument = Annotated[str, typer.Argument(metavar="REF", help="NAME@1.2.0, NAME@prod or NAME@latest.")]
NameArgument = Annotated[str, typer.Argument(metavar="NAME", help="A prompt's name.")]
OnBehalfOf = Annotated[
    str | None, typer.Option(metavar="ACTOR", help="Someone else who may not approve it, such as a commit's writer.")
]


@dataclass(frozen=True)
class CliCommand:
    function: Callable[..., None]
    example: str
    connects: bool
    server: bool

    @property
    def epilog(self) -> str:
        # "\b" keeps the lines as they are.
        return "\b\nExample:\n" + "\n".join(f"  promptramp {line}" for line in self.example.splitlines())

    def for_typer(self) -> Callable[..., None]:
        """Wrap the function for Typer, with the common options in place of its `Invocation` parameter."""
        common = _JSON | (_CONNECTION if self.connects else {})

        def call(**arguments: Any) -> None:
            if self.server:
                require_server_extra()
            with Invocation(**{name: arguments.pop(name) for name in common}) as invocation:
                self.function(invocation, **arguments)

        own = list(inspect.signature(self.function, eval_str=True).parameters.values())[1:]
        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option])
            for name, (kind, option, default) in common.items()
        ]
        call.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
        call.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *added)}
        call.__doc__ = self.function.__doc__
        return call


COMMANDS: dict[str, CliCommand] = {}


def command(
    name: str, example: str, *, connects: bool = True, server: bool = False
) -> Callable[[Callable[Concatenate[Invocation, P], None]], Callable[Concatenate[Invocation, P], None]]:
    """Register a function as a command.

    `connects` adds the options that name a service. `server` marks a command that needs the `server` extra.
    """

    def register(function: Callable[Concatenate[Invocation, P], None]) -> Callable[Concatenate[Invocation, P], None]:
        COMMANDS[name] = CliCommand(function, example, connects, server)
        return function

    return register


def require_server_extra() -> None:
    if any(find_spec(package) is None for package in ("temporalio", "sqlmodel", "anthropic", "uvicorn")):
        raise PromptrampError(
            "This command needs the server extra. Install promptramp again with it, from where you got it:\n"
            '  pip install ".[server]"\n'
            '  pip install "promptramp-VERSION-py3-none-any.whl[server]"\n'
            '  pip install "promptramp[server] @ git+URL"'
        )


def hoist_common_options(arguments: Sequence[str]) -> list[str]:
    """Move leading common options to the end, so that `promptramp --json pins` means `promptramp pins --json`."""
    rest, leading = list(arguments), list[str]()
    while rest and (name := rest[0].partition("=")[0]) in ("--json", "--url", "--token", "--as"):
        size = 2 if name == rest[0] != "--json" else 1
        leading, rest = leading + rest[:size], rest[size:]
    end = rest.index("--") if "--" in rest else len(rest)
    return rest[:end] + leading + rest[end:]
