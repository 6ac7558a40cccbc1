"""From a manifest's file to a published version."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from cli.invocation import Invocation

if TYPE_CHECKING:
    from formats.manifest import Manifest


def is_file(target: str) -> bool:
    """Whether a FILE|REF argument is a file."""
    return "@" not in target or Path(target).is_file()


def local_manifest(cli: Invocation, path: Path) -> "Manifest":
    """A file's manifest, ready to render."""
    from formats.manifest import load_manifest

    return load_manifest(path)


def publish_file(cli: Invocation, path: Path, bump: str | None = None, on_behalf_of: str | None = None) -> Any:
    from formats.manifest import load_manifest
    from formats.suite import load_suite

    manifest = load_manifest(path)
    suite = load_suite(manifest.suite) if manifest.suite else None
    body = {
        "name": manifest.name,
        "version": manifest.version,
        "bump": bump,
        "content": manifest.content.model_dump(mode="json"),
        "about": manifest.about.model_dump(mode="json"),
        "suite": suite and cli.api.post("/v1/suites", suite.model_dump(mode="json", exclude_defaults=True))["hash"],
        "on_behalf_of": on_behalf_of,
    }
    return cli.api.post("/v1/versions", body)


def describe_published(published: Any) -> str:
    subject = f"{published['name']} {published['version']}"
    return f"Published {subject}." if published["changed"] else f"{subject} is already published. Nothing changed."
