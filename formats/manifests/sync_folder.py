"""A folder of prompts, as `sync` reads it."""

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
    drafts: list[UnresolvedManifest]
    """In the order in which they must be published."""
    policy_files: list[Path]
    warnings: list[Finding]
    listed: dict[Path, IndexEntry]
    """What its index says, if it is an export."""

    @classmethod
    def read(cls, path: Path) -> "Folder":
        """Raises FileError with every error of every file."""
        if not os.path.isdir(path):  # noqa: PTH112 (Path's raises for a name that is too long)
            advice = " `promptramp publish` takes one file." if is_file(path) else ""
            raise FileError(Finding(path, None, f"is not a folder.{advice}"))
        report = lint_paths([path])
        if errors := errors_in(report.findings) or list(_twins(report.drafts)):
            raise FileError(*errors)
        listed = {path / entry.file: entry for entry in read_index(path)}
        # An export goes in the order of its history, in which each step was allowed and each integer was given.
        places = {file: place for place, file in enumerate(listed)}
        known = sorted((d for d in report.drafts if d.document.path in places), key=lambda d: places[d.document.path])
        rest = in_order([draft for draft in report.drafts if draft.document.path not in places])
        return cls(path, known + rest, report.policies, report.findings, listed)

    def policies(self) -> dict[str, Policy]:
        """A policy file is for each prompt that has a manifest in the same folder."""
        files: dict[str, Path] = {}
        # A policy that leaves every rule at its default has no key to be known by, but the index has it.
        indexed = [file for file, entry in self.listed.items() if entry.version is None and is_file(file)]
        for file in dict.fromkeys([*self.policy_files, *indexed]):
            beside = {draft.file.name for draft in self.drafts if draft.document.path.parent == file.parent}
            if not (names := [self.listed[file].name] if file in self.listed else sorted(beside)):
                raise FileError(Finding(file, None, "this policy is beside no manifest, so it is for no prompt"))
            for name in names:
                if files.setdefault(name, file) != file:
                    raise FileError(Finding(file, None, f"{name} also has the policy {files[name]}. Keep one"))
        return {name: load_policy(file) for name, file in files.items()}


def _twins(drafts: list[UnresolvedManifest]) -> Iterator[Finding]:
    """Each would replace the other as the latest version, on every run."""
    first: dict[str, UnresolvedManifest] = {}
    for draft in (draft for draft in drafts if draft.file.version is None):
        if (other := first.setdefault(draft.file.name, draft)) is not draft:
            cause = f"{other.document.path} is {draft.file.name} too, and neither has a `version`. Give them numbers"
            yield draft.finding(("name",), cause)


class Composer:
    """Finishes drafts in the order of publishing. A layer comes from an earlier one, or else from `elsewhere`."""

    def __init__(self, elsewhere: Resolve) -> None:
        self._elsewhere = elsewhere
        self._done: dict[str, dict[str | None, Manifest]] = {}

    def finish(self, draft: UnresolvedManifest, fixed: dict[str, str] | None = None) -> Manifest:
        """`fixed` has the number that `NAME` or `NAME@prod` is to mean, by that name."""

        def resolve(ref: Ref) -> Included | None:
            is_moving = ref.selector in (*ENVS, "latest")
            return self._layer(
                Ref(ref.prompt, fixed[ref.prompt]) if fixed and is_moving and ref.prompt in fixed else ref
            )

        manifest, findings = draft.finish(resolve, thorough=bool(draft.includes))
        if manifest is None or errors_in(findings):
            raise FileError(*(errors_in(findings) or findings))
        self._done.setdefault(manifest.name, {})[manifest.version] = manifest
        return manifest

    def _layer(self, ref: Ref) -> Included | None:
        done = self._done.get(ref.prompt, {})
        number = max(done, key=rank) if done and ref.selector == "latest" else ref.selector
        if number in done:
            return Included(ref.prompt, number or UNNUMBERED, done[number].content, done[number].about)
        try:
            return self._elsewhere(ref)
        except (Invalid, NotFound):
            if None not in done or ref.selector in ENVS:
                raise
            # It may be the number that this very run gives the layer's file, which the service will check.
            return Included(ref.prompt, ref.selector, done[None].content, done[None].about)
