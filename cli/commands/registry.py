"""Declares the commands that publish, list, show, compare and deprecate versions."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from cli.core.command_decorator import NameArgument, OnBehalfOf, Reason, RefArgument, command
from cli.core.invocation import Invocation
from cli.core.output import moment, table
from cli.operations.publish import describe_published, is_file, manifest_of, publish_file


@command("publish", "publish router.yaml\npublish router.yaml --bump minor")
def publish(
    cli: Invocation,
    file: Annotated[Path, typer.Argument(help="A manifest.")],
    bump: Annotated[
        Literal["major", "minor", "patch"] | None,
        typer.Option(help="For a file with no version: a larger bump than the change requires."),
    ] = None,
    on_behalf_of: OnBehalfOf = None,
) -> None:
    """Publish a file as an immutable version. No environment serves the version yet."""
    published = publish_file(cli, file, bump, on_behalf_of)
    cli.emit(published, describe_published(published))


@command("versions", "versions support/router")
def versions(cli: Invocation, name: NameArgument) -> None:
    """List a prompt's versions, oldest first."""
    found = cli.api.get("/v1/versions", prompt=name)
    rows = ((v["version"], v["hash"][:12], v["author"], moment(v["published_at"]), _note(v)) for v in found)
    cli.emit(found, table(("version", "hash", "author", "published", "changelog"), rows))


def _note(version: Any) -> str:
    return f"DEPRECATED: {version['deprecated']}" if version["deprecated"] else version["about"]["changelog"]


@command("list", "list\nlist --tag billing --owner support-team")
def list_prompts(
    cli: Invocation,
    tags: Annotated[list[str] | None, typer.Option("--tag", metavar="TAG", help="Only prompts with this tag.")] = None,
    owner: Annotated[str | None, typer.Option(metavar="OWNER", help="Only prompts with this owner.")] = None,
) -> None:
    """List prompts, with what each environment serves."""
    found: list[Any] = []
    while page := cli.api.get("/v1/prompts", tag=tags, owner=owner, after=found[-1]["name"] if found else None):
        found += page
    envs = ("prod", "staging", "dev")
    rows = ((p["name"], p["latest"], *map(p["serves"].get, envs), p["owner"], ", ".join(p["tags"])) for p in found)
    empty = "No prompt matches." if tags or owner else "No prompts yet. `promptramp init` writes one to start from."
    cli.emit(found, table(("name", "latest", *envs, "owner", "tags"), rows, empty))


@command("show", "show support/router@prod")
def show(cli: Invocation, ref: RefArgument) -> None:
    """Show a version: its text, where each part came from, its gate's verdict, and who includes it."""
    from cli.render.version import describe

    version = cli.api.get("/v1/version", ref=ref if "@" in ref else f"{ref}@latest")
    cli.emit(version, lambda: describe(version))


@command("diff", "diff support/router@1.0.0 support/router@latest\ndiff support/router@prod router.yaml")
def diff(
    cli: Invocation,
    before: Annotated[str, typer.Argument(metavar="FILE|REF", help="The older version.")],
    after: Annotated[str, typer.Argument(metavar="FILE|REF", help="The newer version.")],
) -> None:
    """Compare two versions word by word, and say which bump the changes require."""
    from cli.render.version import describe_diff
    from domain.prompts import diff as diffs

    old, new = manifest_of(cli, before), manifest_of(cli, after)
    names = [target if is_file(target) else f"{m.name}@{m.version}" for target, m in ((before, old), (after, new))]
    found = diffs.diff(old.content, new.content)
    answer = {"before": names[0], "after": names[1]} | found.model_dump(mode="json")
    cli.emit(answer, lambda: describe_diff(names[0], names[1], found))


@command("deprecate", 'deprecate support/router@1.1.0 --reason "it sends refunds to the wrong queue"')
def deprecate(cli: Invocation, ref: RefArgument, reason: Reason = "") -> None:
    """Keep a version from being released or rolled back to. It stays readable."""
    found = cli.api.post("/v1/deprecations", {"ref": ref, "reason": reason})
    subject = f"{found['name']} {found['version']}"
    summary = f"Deprecated {subject}." if found["changed"] else f"{subject} is already deprecated. Nothing changed."
    cli.emit(found, summary + (f" Its release {found['aborted']} was aborted." if found["aborted"] else ""))
