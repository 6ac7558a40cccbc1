"""Loads a manifest that is ready to render."""

from pathlib import Path

from formats.manifests.loader import Manifest, Resolve, UnresolvedManifest
from formats.manifests.local_includes import LocalManifests
from formats.parsing.diagnostics import FileError, errors_in

__all__ = ["Manifest", "load_manifest"]


def load_manifest(path: Path, fallback: Resolve | None = None) -> Manifest:
    """Load a manifest, or raise FileError if it cannot be rendered.

    Includes come from the files near it, or else from `fallback`.
    """
    manifest, findings = UnresolvedManifest.read(path).finish(LocalManifests([path], fallback).resolve, thorough=False)
    if manifest is None:
        raise FileError(*(errors_in(findings) or findings))
    return manifest
