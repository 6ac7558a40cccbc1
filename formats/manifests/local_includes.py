"""Finds prompt files, and resolves includes among them without a service."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from itertools import islice
from pathlib import Path

from domain.common.errors import Invalid
from domain.common.names import Ref
from domain.common.version_numbers import UNNUMBERED, is_prerelease, sort_key
from domain.prompts.content import MAX_BYTES
from domain.prompts.includes import Included, cycle
from formats.manifests.loader import Resolve, UnresolvedManifest
from formats.parsing.diagnostics import FileError, errors_in
from formats.parsing.document import parse_document
from formats.parsing.encoding import is_file, read_text

ENDINGS = (".yaml", ".yml", ".json")
MAX_SEARCHED = 5_000
MAX_NESTING = 20

_PROMPT_KEYS = {"messages", "template", "system_prompt", "user_prompt_template", "includes", "evaluation", "changelog"}


def files_under(folder: Path, max_folders: int | None = None) -> Iterator[Path]:
    """Yield the YAML and JSON files in name order, skipping hidden folders and those of installed packages."""
    for parent, folders, names in islice(os.walk(folder), max_folders):
        folders[:] = sorted(f for f in folders if f[0] != "." and f not in ("node_modules", "site-packages"))
        paths = (Path(parent, name) for name in sorted(names) if name[0] != "." and name.lower().endswith(ENDINGS))
        yield from filter(is_file, paths)


def is_manifest(data: object) -> bool:
    """Return whether a file that was found in a folder is meant as a manifest, valid or not."""
    if not isinstance(data, dict):
        return False
    return bool(data.keys() & _PROMPT_KEYS) or ("name" in data and bool(data.keys() & {"examples", "tools", "model"}))


class LocalManifests:
    """Resolves includes from the manifests in and under the folders of the given files."""

    def __init__(self, paths: Sequence[Path], fallback: Resolve | None = None) -> None:
        self._paths, self._fallback = paths, fallback or (lambda _: None)
        self._manifests: dict[Path, UnresolvedManifest | None] = {}
        self._included: dict[Ref, Included | Invalid | None] = {}
        self._resolving: list[str] = []

    def resolve(self, ref: Ref) -> Included | None:
        if ref not in self._included:
            unresolved = self._manifest_for(ref)
            try:
                self._included[ref] = self._as_included(unresolved) if unresolved else self._fallback(ref)
            except Invalid as error:
                self._included[ref] = error
        if isinstance(found := self._included[ref], Invalid):
            raise found
        return found

    def _manifest_for(self, ref: Ref) -> UnresolvedManifest | None:
        """Return the local manifest that a ref names.

        A file with no version number is the next version, and so the latest. A ref to an environment matches no file.
        """
        manifests = [
            unresolved
            for path, text in self._texts.items()
            if ref.prompt in text and (unresolved := self._manifest_at(path))
        ]
        manifests = [unresolved for unresolved in manifests if unresolved.file.name == ref.prompt]
        if ref.selector != "latest":
            return next((unresolved for unresolved in manifests if unresolved.file.version == ref.selector), None)
        return max(manifests, key=lambda unresolved: rank(unresolved.file.version), default=None)

    def _as_included(self, unresolved: UnresolvedManifest) -> Included | None:
        name = unresolved.file.name
        if name in self._resolving:
            raise cycle([*self._resolving[self._resolving.index(name) :], name])
        if len(self._resolving) >= MAX_NESTING:
            raise Invalid(f"Includes can be nested {MAX_NESTING} deep at most.")
        self._resolving.append(name)
        try:
            manifest, findings = unresolved.finish(self.resolve, thorough=False)
        finally:
            self._resolving.pop()
        if errors := errors_in(findings):
            # Report only the root cause, without a "cannot include" for each file that leads to it.
            raise Invalid(errors[0].message.partition(": ")[2] if "cannot include" in errors[0].message else errors[0])
        return Included(name, manifest.version or UNNUMBERED, manifest.content, manifest.about) if manifest else None

    def _manifest_at(self, path: Path) -> UnresolvedManifest | None:
        if path not in self._manifests:
            self._manifests[path] = None
            with suppress(FileError):
                document = parse_document(self._texts[path], path, MAX_BYTES)
                self._manifests[path] = UnresolvedManifest.of(document) if is_manifest(document.data) else None
        return self._manifests[path]

    @cached_property
    def _texts(self) -> dict[Path, str]:
        found = (path for root in self._roots() for path in islice(files_under(root, MAX_SEARCHED), MAX_SEARCHED))
        texts = {}
        for path in dict.fromkeys([*self._paths, *found]):
            with suppress(FileError):
                texts[path] = read_text(path, MAX_BYTES)
        return texts

    def _roots(self) -> Iterable[Path]:
        """Return the folders to search: each file's folder, or the one above the folders that its prompt's name spells.

        So prompts/support/router.yaml, if it is named support/router, can find prompts/shared/tone.yaml.
        """
        roots: dict[Path, None] = {}
        for path in self._paths:
            folder = path.parent
            with suppress(FileError):
                name, here = UnresolvedManifest.read(path).file.name.split("/"), folder.resolve().parts
                climbs = (n for n in (len(name), len(name) - 1) if n and list(here[-n:]) == name[:n])
                folder = Path(os.path.normpath(folder.joinpath(*[".."] * next(climbs, 0))))
            roots[folder] = None
        return roots


def rank(number: str | None) -> tuple[bool, bool, str]:
    """Return a sort key under which the latest version is the highest: unnumbered, then stable, then prerelease."""
    return (True, True, "") if number is None else (False, not is_prerelease(number), sort_key(number))


def in_order(manifests: Sequence[UnresolvedManifest]) -> list[UnresolvedManifest]:
    """Sort manifests for publishing: a layer before what includes it, and a prompt's versions lowest first."""
    by_name: dict[str, list[UnresolvedManifest]] = {}
    for unresolved in sorted(manifests, key=lambda d: (d.file.name, d.file.version is None, rank(d.file.version)[2])):
        by_name.setdefault(unresolved.file.name, []).append(unresolved)
    graph = TopologicalSorter[int]()
    for versions in by_name.values():
        for index, unresolved in enumerate(versions):
            layers = (
                layer
                for ref in unresolved.includes
                for layer in by_name.get(ref.prompt, ())
                if ref.selector == "latest" or layer.file.version in (ref.selector, None)
            )
            graph.add(id(unresolved), *map(id, versions[index - 1 : index]), *map(id, layers))
    by_id = {id(unresolved): unresolved for unresolved in manifests}
    try:
        return [by_id[found] for found in graph.static_order()]
    except CycleError as error:
        raise cycle([by_id[found].file.name for found in reversed(error.args[1])]) from None
