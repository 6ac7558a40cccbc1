"""Declares the commands that move prompts in and out in bulk: `sync`, `export` and `import`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from cli.core.command_decorator import OnBehalfOf, Reason, command
from cli.core.invocation import Invocation
from promptramp import PromptrampError

DryRun = Annotated[bool, typer.Option("--dry-run", help="Print the plan, and change nothing.")]


class SensitiveKind(StrEnum):
    card_number = "card_number"
    social_security_number = "social_security_number"
    api_key = "api_key"


@command("sync", "sync prompts/ --dry-run\nsync prompts/ --release --on-behalf-of octocat")
def sync_folder(
    cli: Invocation,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to search for manifests.")],
    release: Annotated[bool, typer.Option("--release", help="Also release each prompt's highest version.")] = False,
    policies: Annotated[bool, typer.Option("--policies", help="Also set the policies. Needs an admin.")] = False,
    dry_run: DryRun = False,
    reason: Reason = "",
    on_behalf_of: OnBehalfOf = None,
) -> None:
    """Lint a folder and publish what is new in it: all of it, or nothing."""
    from cli.operations import sync
    from formats.parsing.diagnostics import FileError

    try:
        result = sync.sync(cli, folder, sync.SyncOptions(release, policies, dry_run, reason, on_behalf_of))
    except FileError as error:
        raise PromptrampError(f"{error}\nNothing was published.") from None
    cli.emit(result, "\n".join(sync.describe(result)))
    if refused := [
        f"Not releasing {r['prompt']} {r['version']}: {r['refusal']}" for r in result["releases"] if r["refusal"]
    ]:
        raise PromptrampError("\n".join([*refused, "Then run this again."]))


@command("export", "export backup/\nexport backup/ --check")
def export_folder(
    cli: Invocation,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    check: Annotated[bool, typer.Option("--check", help="Check an earlier export instead, with no service.")] = False,
) -> None:
    """Write every version, suite and policy as files that `sync` reads, and the log as JSON Lines."""
    from cli.operations import export

    found = (export.check(folder) if check else export.export(cli, folder)).summary(folder)
    counts = ", ".join(f"{key} {found[key]:,}" for key in ("versions", "suites", "policies", "events"))
    summary = f"The chain holds, and the files in {folder} match it" if check else f"Wrote {folder}"
    cli.emit(found, f"{summary}: {counts}.\nThe log's head is {found['head']}.")


@command("import", "import langfuse --dry-run\nimport langfuse-export.json\nimport chat.prompty --out prompts/")
def import_(
    cli: Invocation,
    source: Annotated[
        str, typer.Argument(help="`langfuse` for its API, its .json export, or a .prompty or .prompt.yml file.")
    ],
    dry_run: DryRun = False,
    pin_labels: Annotated[
        bool, typer.Option("--pin-labels", help="Langfuse: serve what its labels point to. An admin's override.")
    ] = False,
    allow_in_text: Annotated[
        list[SensitiveKind] | None,
        typer.Option(help="Langfuse: a kind of made-up value for lint to allow. Repeatable."),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A prompt file: where to write.")] = None,
    name: Annotated[
        str | None, typer.Option("--name", metavar="NAME", help="A prompt file: the prompt's name.")
    ] = None,
    leave_out: Annotated[
        list[str] | None, typer.Option(metavar="EVALUATOR", help="A prompt file: an evaluator to skip. Repeatable.")
    ] = None,
) -> None:
    """Publish every version from Langfuse, or convert a Prompty or GitHub Models file to a manifest."""
    ending = Path(source).suffix.lower()
    if source == "langfuse" or ending == ".json":
        _refuse_options("Langfuse", {"--out": out, "--name": name, "--leave-out": leave_out})
        kinds = tuple(sorted({kind.value for kind in allow_in_text or ()}))
        _from_langfuse(cli, None if source == "langfuse" else Path(source), dry_run, pin_labels, kinds)
    elif ending in (".prompty", ".yml", ".yaml"):
        from cli.operations.import_file import convert

        _refuse_options("a prompt file", {"--pin-labels": pin_labels, "--allow-in-text": allow_in_text})
        found = convert(Path(source), out or Path(), name, leave_out or (), dry_run)
        summary = f"{'Would write' if dry_run else 'Wrote'} {found['name']} to {' and '.join(found['files'])}."
        cli.emit(found, "\n".join([*found["notes"], summary]))
    else:
        raise PromptrampError(
            f"Cannot import {source}: name `langfuse`, its .json export, or a .prompty or .prompt.yml file. "
            "promptfoo's test files need no import, and work as a manifest's `evaluation.suite`."
        )


def _refuse_options(subject: str, options: dict[str, object]) -> None:
    if given := [name for name, value in options.items() if value]:
        raise typer.BadParameter(f"it is not for {subject}", param_hint=given[0])


def _from_langfuse(cli: Invocation, file: Path | None, dry_run: bool, pin_labels: bool, kinds: Any) -> None:
    from cli.operations.langfuse import importing, report

    result = importing.import_prompts(cli, file, importing.ImportOptions(dry_run, pin_labels, kinds))
    cli.emit(result, "\n".join(report.describe(result)))
    if refused := [row for row in result["versions"] if row["status"] == "refused"]:
        causes = (
            f"{row['langfuse_name']}, version {row['langfuse_version']}: {row['notes'][0]}" for row in refused[:20]
        )
        raise PromptrampError("\n".join(["These did not carry over:", *causes]))
