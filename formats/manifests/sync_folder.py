"""Reads a folder of prompts and policies for `sync`."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from domain.common.errors import Invalid, NotFound
from domain.common.names import ENVS, Ref
from domain.common.version_numbers import UNNUMBERED
from domain.prompts.includes import Included
from domain.rollout.policy import Policy
from formats.export_folder import IndexEntry, read_index
from formats.manifests.lint_files import lint_paths
from formats.manifests.loader import Manifest, Resolve, UnresolvedManifest
from formats.manifests.local_includes import in_order, rank
from formats.parsing.diagnostics import FileError, Finding, errors_in
from formats.parsing.encoding import is_file
from formats.policy import load_policy


class Folder(NamedTuple):
    path: Path
    manifests: list[UnresolvedManifest]
    """In the order in which they must be published."""
    policy_files: list[Path]
    warnings: list[Finding]
    listed: dict[Path, IndexEntry]
    """The index's entries by file, if the folder is an export."""

    @classmethod
    def read(cls, path: Path) -> "Folder":
        """Read and lint a folder. Raises FileError with every error of every file."""
        if not os.path.isdir(path):  # noqa: PTH112 (Path's raises for a name that is too long)
            advice = " `promptramp publish` takes one file." if is_file(path) else ""
            raise FileError(Finding(path, None, f"is not a folder.{advice}"))
        report = lint_paths([path], may_be_published=True)
        if errors := errors_in(report.findings) or list(_unnumbered_duplicates(report.manifests)):
            raise FileError(*errors)
        listed = {path / entry.file: entry for entry in read_index(path)}
        # An export is published in its original order, in which every bump was valid and the serials were assigned.
        places = {file: place for place, file in enumerate(listed)}
        known = sorted(
            (d for d in report.manifests if d.document.path in places), key=lambda d: places[d.document.path]
        )
        rest = in_order([unresolved for unresolved in report.manifests if unresolved.document.path not in places])
        return cls(path, known + rest, report.policies, report.findings, listed)

    def policies(self) -> dict[str, Policy]:
        """Return each prompt's policy. A policy file applies to every prompt with a manifest in the same folder."""
        files: dict[str, Path] = {}
        # A policy that leaves every rule at its default has no key to recognise it by, but the index lists it.
        indexed = [file for file, entry in self.listed.items() if entry.version is None and is_file(file)]
        for file in dict.fromkeys([*self.policy_files, *indexed]):
            beside = {
                unresolved.file.name for unresolved in self.manifests if unresolved.document.path.parent == file.parent
            }
            if not (names := [self.listed[file].name] if file in self.listed else sorted(beside)):
                raise FileError(Finding(file, None, "this policy is beside no manifest, so it is for no prompt"))
            for name in names:
                if files.setdefault(name, file) != file:
                    raise FileError(Finding(file, None, f"{name} also has the policy {files[name]}. Keep one"))
        return {name: load_policy(file) for name, file in files.items()}


def _unnumbered_duplicates(manifests: list[UnresolvedManifest]) -> Iterator[Finding]:
    """Report unnumbered files of the same prompt. Each would replace the other as the latest version on every run."""
    first: dict[str, UnresolvedManifest] = {}
    for unresolved in (unresolved for unresolved in manifests if unresolved.file.version is None):
        if (other := first.setdefault(unresolved.file.name, unresolved)) is not unresolved:
            cause = (
                f"{other.document.path} is {unresolved.file.name} too, and neither has a `version`. Give them numbers"
            )
            yield unresolved.finding(("name",), cause)


class Composer:
    """Resolves manifests in publishing order. A layer comes from an earlier manifest, or else from `fallback`."""

    def __init__(self, fallback: Resolve) -> None:
        self._fallback = fallback
        self._done: dict[str, dict[str | None, Manifest]] = {}

    def finish(self, unresolved: UnresolvedManifest, fixed: dict[str, str] | None = None) -> Manifest:
        """Resolve a manifest's includes.

        `fixed` maps a layer's name to the version that `NAME` or `NAME@prod` means.
        """

        def resolve(ref: Ref) -> Included | None:
            is_floating = ref.selector in (*ENVS, "latest")
            return self._layer(
                Ref(ref.prompt, fixed[ref.prompt]) if fixed and is_floating and ref.prompt in fixed else ref
            )

        manifest, findings = unresolved.finish(resolve, thorough=bool(unresolved.includes), may_be_published=True)
        if manifest is None or errors_in(findings):
            raise FileError(*(errors_in(findings) or findings))
        if (missing_provider := unresolved.missing_provider()) and not self._is_published(manifest):
            raise FileError(missing_provider)
        self._done.setdefault(manifest.name, {})[manifest.version] = manifest
        return manifest

    def _is_published(self, manifest: Manifest) -> bool:
        try:
            published = self._fallback(Ref(manifest.name, manifest.version or "latest"))
        except (Invalid, NotFound):
            return False
        return published is not None and published.content.hash() == manifest.content.hash()

    def _layer(self, ref: Ref) -> Included | None:
        done = self._done.get(ref.prompt, {})
        number = max(done, key=rank) if done and ref.selector == "latest" else ref.selector
        if number in done:
            return Included(ref.prompt, number or UNNUMBERED, done[number].content, done[number].about)
        try:
            return self._fallback(ref)
        except (Invalid, NotFound):
            if None not in done or ref.selector in ENVS:
                raise
            # This run may give that number to the layer's unnumbered file. The service checks that it does.
            return Included(ref.prompt, ref.selector, done[None].content, done[None].about)
