"""Declares the commands for writing a prompt: `init`, `lint` and `render`."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from cli.core.command_decorator import command
from cli.core.invocation import Invocation
from cli.core.output import warn
from cli.operations.publish import manifest_of
from promptramp import PromptrampError

MAX_VARS_BYTES = 10_000_000


@command("init", "init\ninit prompts/router --name support/router --model gpt-5.6-luna", connects=False)
def init(
    cli: Invocation,
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write.", show_default=False)] = Path(),
    name: Annotated[str, typer.Option("--name", metavar="NAME", help="The prompt's name.")] = "support/router",
    model: Annotated[str, typer.Option("--model", metavar="MODEL", help="The prompt's model.")] = "claude-haiku-4-5",
) -> None:
    """Write a small prompt, suite and policy to start from. It never overwrites a file."""
    from cli.operations.init import next_steps, write_starter

    written = write_starter(folder, name, model)
    cli.emit({"name": name, "files": [str(path) for path in written]}, next_steps(written, name, model))


@command("lint", "lint router.yaml\nlint prompts/", connects=False)
def lint(
    cli: Invocation,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Manifests, suites, policies or folders.")],
) -> None:
    """Check files without a service. Errors fail the command, and warnings do not."""
    from domain.common.value import plural
    from formats.manifests.lint_files import lint_paths
    from formats.parsing.diagnostics import errors_in

    report = lint_paths(files)
    if not report.files:
        raise PromptrampError(f"There is no manifest, suite or policy under {', '.join(map(str, files))}.")
    errors = len(errors_in(report.findings))
    warnings = len(report.findings) - errors
    findings = [
        {"file": str(f.path), "line": f.line, "severity": f.severity, "message": f.message} for f in report.findings
    ]
    summary = f"{plural(report.files, 'file')}: {plural(errors, 'error')}, {plural(warnings, 'warning')}."
    text = "\n".join([*map(str, report.findings), summary])
    if cli.as_json or not errors:
        cli.emit({"files": report.files, "errors": errors, "warnings": warnings, "findings": findings}, text)
    if errors:
        raise PromptrampError(text)


@command("render", 'render router.yaml --var ticket="I was charged twice"\nrender support/router@prod --vars vars.json')
def render(
    cli: Invocation,
    target: Annotated[str, typer.Argument(metavar="FILE|REF", help="A file needs no service.")],
    pairs: Annotated[
        list[str] | None, typer.Option("--var", metavar="K=V", help="A variable, read as its declared type.")
    ] = None,
    vars_file: Annotated[
        Path | None, typer.Option("--vars", metavar="FILE", help="Variables in JSON or YAML. --var overrides them.")
    ] = None,
) -> None:
    """Show the messages that a model would be sent."""
    from cli.render.version import block
    from domain.common.value import did_you_mean
    from promptramp._core.rendering import Renderer
    from promptramp._core.templates import as_text

    flags, manifest = dict(map(_pair, pairs or ())), manifest_of(cli, target)
    content = manifest.content.model_dump(mode="json")
    renderer = Renderer(content)
    given = (_variables_in(vars_file) if vars_file else {}) | renderer.typed(flags)
    messages = renderer.render(given, datetime.now(UTC).date())
    known = {name for variable in content["variables"] for name in (variable["name"], variable["alias"]) if name}
    for name in sorted(flags.keys() - known):
        warn(f'warning: this version has no variable "{name}".{did_you_mean(name, known)}')
    answer = {"name": manifest.name, "version": manifest.version, "messages": messages}
    answer |= {"model": content["model"], "parameters": content["parameters"]}
    cli.emit(answer, "\n\n".join(block(message["role"], as_text(message.get("content"))) for message in messages))


def _pair(text: str) -> tuple[str, str]:
    # Under a locale that is not UTF-8, bytes outside it arrive as surrogates.
    name, equals, value = text.encode(errors="surrogateescape").decode(errors="replace").partition("=")
    if not (name and equals):
        raise typer.BadParameter(f'write NAME=VALUE, not "{text}"', param_hint="--var")
    return name.strip(), value


def _variables_in(path: Path) -> dict[str, Any]:
    from formats.parsing.document import read_document

    document = read_document(path, MAX_VARS_BYTES)
    if not isinstance(document.data, dict):
        raise document.error((), 'variables are a mapping of names to values, such as {"ticket": "Hello"}')
    return dict(document.as_written())
