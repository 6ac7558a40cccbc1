"""A prompt's file."""

from pathlib import Path

from formats.manifests.loader import Manifest, Resolve, UnresolvedManifest
from formats.manifests.local_includes import LocalManifests
from formats.parsing.diagnostics import FileError, errors_in

__all__ = ["Manifest", "load_manifest"]


def load_manifest(path: Path, elsewhere: Resolve | None = None) -> Manifest:
    """Refuses what cannot be rendered. Includes come from the files near this one, or else from `elsewhere`."""
    manifest, findings = UnresolvedManifest.read(path).finish(LocalManifests([path], elsewhere).resolve, thorough=False)
    if manifest is None:
        raise FileError(*(errors_in(findings) or findings))
    return manifest
