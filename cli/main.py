"""Builds and runs the `promptramp` command."""

import io
import sys
from collections.abc import Sequence
from importlib import import_module
from pkgutil import iter_modules
from typing import Annotated

import typer

from cli import commands
from cli.core.command_decorator import COMMANDS, GROUPS, hoist_common_options
from cli.core.output import warn
from promptramp import PromptrampError

_ABOUT = """Progressive delivery for LLM prompts.

New here? `promptramp demo` shows it all, and `promptramp dev` starts a service of your own.
"""


def build(wanted: str | None = None) -> typer.Typer:
    """Build the Typer app. With `wanted`, build only that command or group, which is quicker."""
    for module in iter_modules(commands.__path__):
        import_module(f"{commands.__name__}.{module.name}")
    app, groups = _typer(_ABOUT), dict[str, typer.Typer]()
    app.callback()(_root)
    chosen = [name for name in COMMANDS if name.split()[0] == wanted] or COMMANDS
    for name in sorted(chosen):
        group, _, verb = name.rpartition(" ")
        if group and group not in groups:
            groups[group] = _typer(GROUPS[group])
            app.add_typer(groups[group], name=group)
        groups.get(group, app).command(verb, epilog=COMMANDS[name].epilog)(COMMANDS[name].for_typer())
    return app


def run(arguments: Sequence[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments = hoist_common_options(sys.argv[1:] if arguments is None else arguments)
    try:
        build(arguments[0] if arguments else None)(arguments, prog_name="promptramp")
    except PromptrampError as error:
        warn(str(error))
        sys.exit(1)


def _typer(about: str) -> typer.Typer:
    return typer.Typer(
        help=about,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"promptramp {version('promptramp')}")
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass
