"""A prompt's file."""

from pathlib import Path

from formats.manifests.loader import Draft, Manifest, Resolve
from formats.manifests.local_includes import Nearby
from formats.parsing.diagnostics import FileError, errors_in

__all__ = ["Manifest", "load_manifest"]


def load_manifest(path: Path, elsewhere: Resolve | None = None) -> Manifest:
    """Refuses what cannot be rendered. Includes come from the files near this one, or else from `elsewhere`."""
    manifest, findings = Draft.read(path).finish(Nearby([path], elsewhere).resolve, thorough=False)
    if manifest is None:
        raise FileError(*(errors_in(findings) or findings))
    return manifest
