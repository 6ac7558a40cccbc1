"""Lints files and folders without a service."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from domain.evals.suite import unchecked_column
from domain.prompts.content import MAX_BYTES
from domain.rollout.policy import Policy
from formats.export_folder import read_index
from formats.manifests.loader import Manifest, UnresolvedManifest
from formats.manifests.local_includes import LocalManifests, files_under, is_manifest
from formats.parsing import tables
from formats.parsing.diagnostics import FileError, Finding
from formats.parsing.document import Document, read_document
from formats.parsing.encoding import is_file, read_text
from formats.policy import load_policy
from formats.suites.reader import MAX_BYTES as MAX_SUITE_BYTES
from formats.suites.reader import load_suite

_CASES = re.compile(r'^cases\s*:|"cases"\s*:', re.MULTILINE)


class LintReport(NamedTuple):
    files: int
    manifests: list[UnresolvedManifest]
    """The manifests among the files."""
    findings: list[Finding]
    policies: list[Path]


def lint_paths(paths: Sequence[Path], may_be_published: bool = False) -> LintReport:
    """Lint manifests, suites and policies, which are told apart by their keys. A folder means the files under it."""
    manifests, findings, count = list[UnresolvedManifest](), list[Finding](), 0
    suites, policies = list[Path](), list[Path]()
    for path, is_named in _files(paths):
        try:
            kind = _kind_of(path, is_named)
            if isinstance(kind, Document):
                manifests.append(UnresolvedManifest.of(kind))
            elif kind is None:
                continue
            elif kind is load_suite:
                suites.append(path)
            else:
                kind(path)
                policies.append(path)
        except FileError as error:
            findings += error.findings
        count += 1
    nearby = LocalManifests([unresolved.document.path for unresolved in manifests])
    exported = set() if may_be_published else _exported(unresolved.document.path for unresolved in manifests)
    for unresolved in manifests:
        is_lenient = may_be_published or unresolved.document.path.absolute() in exported
        manifest, found = unresolved.finish(nearby.resolve, may_be_published=is_lenient)
        findings += [*found, *_suite_findings(unresolved, manifest)]
    # A suite that a manifest names was read with it, since what its cases need depends on that version's output.
    named = {os.path.realpath(unresolved.suite) for unresolved in manifests if unresolved.suite}
    for path in (path for path in suites if os.path.realpath(path) not in named):
        try:
            load_suite(path)
        except FileError as error:
            findings += error.findings
    return LintReport(
        count, manifests, sorted(dict.fromkeys(findings), key=lambda f: (str(f.path), f.line or 0)), policies
    )


def _exported(files: Iterable[Path]) -> set[Path]:
    """Return the files that are listed by an export that holds any of these files."""
    listed: set[Path] = set()
    for folder in {folder for file in files for folder in file.absolute().parents}:
        with suppress(FileError):  # `sync` reports a damaged index
            listed |= {folder / entry.file for entry in read_index(folder)}
    return listed


def _files(paths: Sequence[Path]) -> Iterable[tuple[Path, bool]]:
    """Return each file, and whether it was named directly. A file appears once, even if a `latest` link leads to it."""
    found: dict[str, tuple[Path, bool]] = {}
    for path in paths:
        for file in [path] if not os.path.isdir(path) else files_under(path):  # noqa: PTH112
            found.setdefault(os.path.realpath(file), (file, file == path))
    return found.values()


def _kind_of(path: Path, is_named: bool) -> Document | Callable[[Path], object] | None:
    """Return a manifest's document, the reader for a suite or a policy, or None for an unrelated file."""
    if path.suffix.lower() in tables.SUFFIXES or _is_a_large_suite(path):
        return load_suite
    document = read_document(path, MAX_BYTES)
    keys = set(document.data) if isinstance(document.data, dict) else set()
    if is_manifest(document.data):
        return document
    if "cases" in keys or (is_named and isinstance(document.data, list)):
        return load_suite
    if keys & Policy.model_fields.keys():
        return load_policy
    return document if is_named else None


def _is_a_large_suite(path: Path) -> bool:
    """Return whether a file over a manifest's size limit is a suite, without parsing it.

    A suite may be that large, but an oversized manifest must be refused unparsed.
    """
    if not is_file(path) or path.stat().st_size <= MAX_BYTES:
        return False
    return bool(_CASES.search(read_text(path, MAX_SUITE_BYTES)))


def _suite_findings(unresolved: UnresolvedManifest, manifest: Manifest | None) -> Iterator[Finding]:
    place = ("evaluation", "suite")
    if unresolved.suite is None:
        yield unresolved.finding(place, "there is no suite, so this version can be published, but not released", True)
        return
    if not is_file(unresolved.suite):
        yield unresolved.finding(place, f"the suite {unresolved.suite} is missing, and publishing needs it", True)
        return
    try:
        suite = load_suite(unresolved.suite, manifest.content if manifest else None)
    except FileError as error:
        yield from error.findings
        return
    if manifest and (unchecked := unchecked_column(suite, manifest.content)):
        yield unresolved.finding(place, unchecked, True)
    for tag in sorted({*unresolved.file.evaluation.must_pass} - {tag for case in suite.cases for tag in case.tags}):
        yield unresolved.finding(
            ("evaluation", "must_pass"), f'no case has the tag "{tag}", so the gate cannot pass', True
        )
    for variable in manifest.content.variables if manifest else ():
        lacking = (case for case in suite.cases if variable.name not in case.values_for([variable.name]))
        if variable.required and (case := next(lacking, None)):
            yield unresolved.finding(place, f'the case {case.id} lacks the variable "{variable.name}"', True)
