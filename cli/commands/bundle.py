"""Declares `bundle`, which writes prompts to a file that the SDK reads without a service."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from cli.core.command_decorator import command
from cli.core.invocation import Invocation
from promptramp import PromptrampError

if TYPE_CHECKING:
    from promptramp._core.snapshot import Snapshot

UNNUMBERED = "0.0.0"
"""The version number of a bundled manifest that leaves its number to `publish`."""


@command("bundle", "bundle --env prod --output prompts.json\nbundle prompts/router.yaml --output tests/prompts.json")
def bundle(
    cli: Invocation,
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="FILE", help="Manifests, to bundle instead of an environment.")
    ] = None,
    env: Annotated[
        Literal["dev", "staging", "prod"] | None, typer.Option(help="The environment.", show_default="prod")
    ] = None,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The file to write.")] = Path(
        "prompts.bundle.json"
    ),
) -> None:
    """Write prompts to a file, for an app's fallback or its tests."""
    from promptramp._core.bundle import features_needed, write_bundle

    if files and env:
        raise typer.BadParameter("give manifests or --env, not both")
    if output.resolve() in [file.resolve() for file in files or ()]:
        raise PromptrampError(f"{output} is one of the manifests. Name another file for --output.")
    snapshot = _from_manifests(cli, files) if files else _from_environment(cli, env or "prod")
    try:
        write_bundle(output, snapshot)
    except OSError as error:
        raise PromptrampError(f"{output}: cannot be written: {error.strerror}.") from None
    bundled = [{"name": v.name, "version": v.version} for s in snapshot.prompts.values() for v in s.versions.values()]
    lines = [f"Wrote {output}:", *(f"  {version['name']} {version['version']}" for version in bundled)]
    if features := features_needed(snapshot):
        lines.append(f"It uses {', '.join(features)}, so the 0.1.0 SDK cannot read it.")
    cli.emit({"path": str(output), "env": snapshot.env, "versions": bundled}, "\n".join(lines))


def _from_environment(cli: Invocation, env: str) -> "Snapshot":
    """Return a snapshot of only the stable versions, since a candidate in a file could not be rolled back."""
    from promptramp._core.snapshot import Served, Snapshot

    live = Snapshot(env).after(cli.api.get("/v1/feed", env=env))
    stables = {name: [served.versions[n] for n in served.pin["stables"]] for name, served in live.prompts.items()}
    if not any(stables.values()):
        raise PromptrampError(f"{env} serves nothing, so there is nothing to bundle.")
    return Snapshot(env, live.position, {name: Served.from_stables(*found) for name, found in stables.items() if found})


def _from_manifests(cli: Invocation, files: list[Path]) -> "Snapshot":
    from cli.operations.publish import local_manifest
    from promptramp._core.routing import major_of
    from promptramp._core.snapshot import RenderableVersion, Served, Snapshot

    lines: dict[str, dict[int, RenderableVersion]] = {}
    for file in files:
        manifest = local_manifest(cli, file)
        content, number = manifest.content, manifest.version or UNNUMBERED
        version = RenderableVersion(manifest.name, number, content.hash(), content.model_dump(mode="json"))
        if (other := lines.setdefault(manifest.name, {}).setdefault(major_of(number), version)) != version:
            raise PromptrampError(
                f"{file}: an earlier file has {other.name} {other.version}, and a bundle holds one version of a major."
            )
    return Snapshot(
        prompts={
            name: Served.from_stables(*(line[major] for major in sorted(line, reverse=True)))
            for name, line in lines.items()
        }
    )
