"""Loads manifests from files or the service, and publishes them as versions."""

import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cli.core.invocation import Invocation
from cli.core.output import warn
from promptramp import PromptrampError, ServiceError

if TYPE_CHECKING:
    from domain.common.names import Ref
    from domain.evals.suite import Suite
    from domain.prompts.includes import Included
    from formats.manifests.read import Manifest


def is_file(target: str) -> bool:
    """Whether a FILE|REF argument is a file."""
    return "@" not in target or os.path.isfile(target)  # noqa: PTH113 (Path's raises for a name that is too long)


def local_manifest(cli: Invocation, path: Path) -> "Manifest":
    """Load a manifest that is ready to render.

    Includes come from nearby files, and the service is asked only for includes that no file has.
    """
    from formats.manifests.read import load_manifest

    if not os.path.lexists(path) and not path.suffix:
        raise PromptrampError(f"There is no file {path}. For a published version, write {path}@latest.")
    return load_manifest(path, partial(published_layer, cli, preface="it is in no file near this one. "))


def manifest_of(cli: Invocation, target: str) -> "Manifest":
    """Return the manifest for a FILE|REF argument."""
    from domain.common.names import Ref
    from formats.manifests.read import Manifest

    if not is_file(target):
        return Manifest(*_fetch(cli, Ref.parse(target)), suite=None)
    return local_manifest(cli, Path(target))


def published_layer(cli: Invocation, ref: "Ref", preface: str = "") -> "Included":
    from domain.common.errors import NotFound

    try:
        return _fetch(cli, ref)
    except PromptrampError as error:
        advice = " Publish a layer before what includes it." if getattr(error, "status", None) == 404 else ""
        raise NotFound(f"{preface}{error}{advice}") from None


def _fetch(cli: Invocation, ref: "Ref") -> "Included":
    from domain.prompts.content import About, Content
    from domain.prompts.includes import Included

    found = cli.api.get("/v1/version", ref=str(ref))
    return Included(found["name"], found["version"], Content(**found["content"]), About(**found["about"]))


def publish_file(cli: Invocation, path: Path, bump: str | None = None, on_behalf_of: str | None = None) -> Any:
    """Lint a manifest, print the warnings, and publish it.

    Includes come from the service, so every layer is a published version.
    """
    from formats.manifests.loader import UnresolvedManifest
    from formats.parsing.diagnostics import FileError, errors_in
    from formats.suites.reader import load_suite

    unresolved, resolve = UnresolvedManifest.read(path), partial(published_layer, cli)
    manifest, findings = unresolved.finish(resolve)
    if manifest and errors_in(findings):
        lenient = unresolved.finish(resolve, may_be_published=True).findings
        if not errors_in(lenient) and manifest.content.hash() in {v["hash"] for v in versions_of(cli, manifest.name)}:
            findings = lenient
    if manifest is None or errors_in(findings):
        raise FileError(*findings)
    suite = load_suite(manifest.suite, manifest.content) if manifest.suite else None
    for finding in findings:
        warn(str(finding))
    body = body_of(manifest, commit_of(path), upload(cli, suite) if suite else None, on_behalf_of)
    return cli.api.post("/v1/versions", body | {"bump": bump})


def body_of(
    manifest: "Manifest", commit: str | None = None, suite: str | None = None, on_behalf_of: str | None = None
) -> dict[str, Any]:
    """Return the request body that publishes a manifest. `suite` is a suite's hash."""
    return {
        "name": manifest.name,
        "version": manifest.version,
        "content": manifest.content.model_dump(mode="json", exclude_defaults=True),
        "about": manifest.about.but(commit=commit).model_dump(mode="json", exclude_defaults=True),
        "suite": suite,
        "on_behalf_of": on_behalf_of,
    }


def upload(cli: Invocation, suite: "Suite") -> Any:
    """Upload a suite, and return its hash."""
    return cli.api.post("/v1/suites", suite.model_dump(mode="json", exclude_defaults=True))["hash"]


def versions_of(cli: Invocation, name: str) -> list[Any]:
    """Return a prompt's versions, lowest first, or an empty list for an unknown prompt."""
    try:
        return list(cli.api.get("/v1/versions", prompt=name))
    except ServiceError as error:
        if error.status != 404:
            raise
        return []


def commit_of(path: Path) -> str | None:
    """Return the checked-out commit, or None unless that commit holds the file as it is now."""
    import subprocess

    file = path.resolve()

    def git(*arguments: str) -> str:
        command = ["git", "--literal-pathspecs", "-C", str(file.parent), *arguments]
        return subprocess.run(command, capture_output=True, check=True, timeout=10).stdout.decode(errors="replace")

    try:
        git("ls-files", "--error-unmatch", "--", file.name)
        git("diff", "--quiet", "HEAD", "--", file.name)
        return git("rev-parse", "HEAD").strip()
    except (OSError, subprocess.SubprocessError):
        return None


def describe_published(published: Any) -> str:
    subject = f"{published['name']} {published['version']}"
    summary = f"Published {subject}." if published["changed"] else f"{subject} is already published. Nothing changed."
    return " ".join([summary, *published["notes"]])
