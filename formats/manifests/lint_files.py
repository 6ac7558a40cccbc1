"""Linting files and folders, with no service."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from domain.evals.suite import unchecked_column
from domain.prompts.content import MAX_BYTES
from domain.rollout.policy import Policy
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
    drafts: list[UnresolvedManifest]
    """The manifests among the files."""
    findings: list[Finding]
    policies: list[Path]


def lint_paths(paths: Sequence[Path]) -> LintReport:
    """Manifests, suites and policies, told apart by their keys. A folder stands for those that are under it."""
    drafts, findings, count = list[UnresolvedManifest](), list[Finding](), 0
    suites, policies = list[Path](), list[Path]()
    for path, is_named in _files(paths):
        try:
            kind = _kind_of(path, is_named)
            if isinstance(kind, Document):
                drafts.append(UnresolvedManifest.of(kind))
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
    nearby = LocalManifests([draft.document.path for draft in drafts])
    for draft in drafts:
        manifest, found = draft.finish(nearby.resolve)
        findings += [*found, *_of_its_suite(draft, manifest)]
    # A suite that a manifest names was read with it, since what its cases need depends on that version's output.
    named = {os.path.realpath(draft.suite) for draft in drafts if draft.suite}
    for path in (path for path in suites if os.path.realpath(path) not in named):
        try:
            load_suite(path)
        except FileError as error:
            findings += error.findings
    return LintReport(
        count, drafts, sorted(dict.fromkeys(findings), key=lambda f: (str(f.path), f.line or 0)), policies
    )


def _files(paths: Sequence[Path]) -> Iterable[tuple[Path, bool]]:
    """Each once, though a `latest` link may lead to it again, and whether it was asked for by name."""
    found: dict[str, tuple[Path, bool]] = {}
    for path in paths:
        for file in [path] if not os.path.isdir(path) else files_under(path):  # noqa: PTH112
            found.setdefault(os.path.realpath(file), (file, file == path))
    return found.values()


def _kind_of(path: Path, is_named: bool) -> Document | Callable[[Path], object] | None:
    """A manifest's document, the reader of another kind of file, or None for a file that is none of ours."""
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
    """A suite may be larger than a manifest's limit, and a manifest that is must be refused without being parsed."""
    if not is_file(path) or path.stat().st_size <= MAX_BYTES:
        return False
    return bool(_CASES.search(read_text(path, MAX_SUITE_BYTES)))


def _of_its_suite(draft: UnresolvedManifest, manifest: Manifest | None) -> Iterator[Finding]:
    place = ("evaluation", "suite")
    if draft.suite is None:
        yield draft.finding(place, "there is no suite, so this version can be published, but not released", True)
        return
    if not is_file(draft.suite):
        yield draft.finding(place, f"the suite {draft.suite} is missing, and publishing needs it", True)
        return
    try:
        suite = load_suite(draft.suite, manifest.content if manifest else None)
    except FileError as error:
        yield from error.findings
        return
    if manifest and (unchecked := unchecked_column(suite, manifest.content)):
        yield draft.finding(place, unchecked, True)
    for tag in sorted({*draft.file.evaluation.must_pass} - {tag for case in suite.cases for tag in case.tags}):
        yield draft.finding(("evaluation", "must_pass"), f'no case has the tag "{tag}", so the gate cannot pass', True)
    for variable in manifest.content.variables if manifest else ():
        lacking = (case for case in suite.cases if variable.name not in case.values_for([variable.name]))
        if variable.required and (case := next(lacking, None)):
            yield draft.finding(place, f'the case {case.id} lacks the variable "{variable.name}"', True)
