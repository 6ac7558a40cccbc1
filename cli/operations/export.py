"""Writes and checks an export. An export comes from one reading of the log, so it is a consistent snapshot."""

import json
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

from cli.core.invocation import Invocation
from domain.common.errors import Invalid, NotFound
from domain.common.names import Ref
from domain.evals.suite import Suite, suite_hash
from domain.lifecycle.events import EVENT_TYPES, PolicySet, SuiteRecorded, VersionPublished
from domain.lifecycle.hash_chain import GENESIS, Record
from domain.rollout.policy import Policy
from formats import export_folder
from formats.manifests.loader import UnresolvedManifest
from formats.manifests.sync_folder import Composer
from formats.manifests.writer import as_yaml, manifest_text
from formats.parsing.diagnostics import FileError, Finding
from formats.policy import load_policy
from formats.suites.named_files import as_plain_data
from formats.suites.reader import load_suite
from promptramp import PromptrampError

MAX_YAML_CASES = 500
"""Larger suites, and suites that hold files, are JSON, which is far quicker to write and to read."""


@dataclass
class History:
    versions: dict[Ref, VersionPublished] = field(default_factory=dict)
    """In the order of publishing."""
    suites: dict[Ref, str] = field(default_factory=dict)
    all_suite_hashes: set[str] = field(default_factory=set)
    policies: dict[str, Policy] = field(default_factory=dict)
    events: int = 0
    head: str = GENESIS

    @classmethod
    def of(cls, records: Iterable[Record]) -> "History":
        history = cls()
        for record in records:
            history.events, history.head = record.seq, record.hash
            if (kind := EVENT_TYPES.get(record.type)) not in (VersionPublished, SuiteRecorded, PolicySet):
                continue
            try:
                event = kind.model_validate_json(record.data)
            except ValueError:
                raise Invalid(f"This program cannot read event {record.seq}. Upgrade promptramp.") from None
            if isinstance(event, VersionPublished):
                history.versions[Ref(record.prompt, event.version)] = event
            elif isinstance(event, SuiteRecorded):
                history.suites[Ref(record.prompt, event.version)] = event.suite.hash
                history.all_suite_hashes.add(event.suite.hash)
            elif isinstance(event, PolicySet):
                history.policies[record.prompt] = event.policy
        return history

    def summary(self, folder: Path) -> dict[str, Any]:
        counts = {"versions": len(self.versions), "suites": len(self.all_suite_hashes), "policies": len(self.policies)}
        return {"folder": str(folder), **counts, "events": self.events, "head": self.head}

    def file_of(self, ref: Ref) -> PurePosixPath:
        return export_folder.file_of(*ref, self.versions[ref].serial)


def export(cli: Invocation, folder: Path) -> History:
    """Write an export to a temporary folder and then move it into place, so that a failure leaves nothing behind."""
    try:
        target = folder.resolve()
        if os.path.lexists(target) and (not target.is_dir() or any(target.iterdir())):
            raise PromptrampError(f"{folder} is not an empty folder, and an export never overwrites. Name a new one.")
        target_exists = target.exists()
        temporary = (target if target_exists else target.parent) / f".export-{secrets.token_hex(4)}"
        temporary.mkdir(parents=True)
        try:
            history = _write(cli, temporary)
            for source in list(temporary.iterdir()) if target_exists else [temporary]:
                source.rename(target / source.name if target_exists else target)
        finally:
            shutil.rmtree(temporary, ignore_errors=True)
    except OSError as error:
        raise PromptrampError(f"Cannot write in {folder}: {error.strerror}.") from None
    return history


def _write(cli: Invocation, folder: Path) -> History:
    with (folder / export_folder.LOG).open("x", encoding="utf-8", newline="\n") as log:
        after = 0
        while page := cli.api.get("/v1/log/records", after=after):
            log.writelines(export_folder.line_of(Record.model_validate(record)) for record in page)
            after = page[-1]["seq"]
    try:
        history = History.of(export_folder.read_log(folder / export_folder.LOG))
    except FileError as error:
        raise PromptrampError(f"The log's chain is broken: {error.findings[0].message}. Nothing was written.") from None
    for file, text in _files(cli, history):
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        with (folder / file).open("x", encoding="utf-8", newline="\n") as opened:
            opened.write(text)
    return history


def _files(cli: Invocation, history: History) -> Iterator[tuple[PurePosixPath, str]]:
    index, suites = list[export_folder.IndexEntry](), dict[tuple[str, str | None], str]()
    for ref, event in history.versions.items():
        if (digest := history.suites.get(ref)) and (ref.prompt, digest) not in suites:
            suites[ref.prompt, digest], text = _suite(cli, digest)
            yield export_folder.folder_of(ref.prompt) / suites[ref.prompt, digest], text
        yield history.file_of(ref), manifest_text(*ref, event.content, event.about, suites.get((ref.prompt, digest)))
        index.append(export_folder.IndexEntry(file=str(history.file_of(ref)), name=ref.prompt, version=ref.selector))
    for digest in sorted(history.all_suite_hashes - {*history.suites.values()}):
        name, text = _suite(cli, digest)
        yield PurePosixPath(export_folder.EARLIER_SUITES, name), text
    for name, policy in history.policies.items():
        yield _policy_file(name), as_yaml(policy.model_dump(mode="json"))
        index.append(export_folder.IndexEntry(file=str(_policy_file(name)), name=name))
    yield PurePosixPath(export_folder.INDEX), "".join(map(export_folder.line_of, index))


def _policy_file(name: str) -> PurePosixPath:
    return export_folder.folder_of(name) / "policy.yaml"


def _suite(cli: Invocation, digest: str) -> tuple[str, str]:
    """Fetch a suite by its hash, and return its file's name and text."""
    from cli.core.http import segment

    suite = Suite.stored(cli.api.get(f"/v1/suites/{segment(digest)}"))
    data, stem = suite.model_dump(mode="json", exclude_defaults=True), f"{suite_hash(suite.fingerprints())[:16]}.suite"
    data["cases"] = [as_plain_data(case) for case in data["cases"]]
    if len(suite.cases) <= MAX_YAML_CASES and not suite.files:
        return f"{stem}.yaml", as_yaml(data)
    return f"{stem}.json", json.dumps(data, ensure_ascii=False) + "\n"


def check(folder: Path) -> History:
    """Verify an export's hash chain, and that each file reads back to what the log says.

    Raises FileError with a finding for each file that differs.
    """
    history, findings = History.of(export_folder.read_log(folder / export_folder.LOG)), list[Finding]()
    composer = Composer(_not_exported)
    for ref, event in history.versions.items():
        try:
            manifest = composer.finish(UnresolvedManifest.read(path := folder / history.file_of(ref)))
            if (manifest.name, manifest.version, manifest.content.hash()) != (*ref, event.hash):
                findings.append(Finding(path, None, f"is not what the log has for {ref}"))
            suite = manifest.suite and suite_hash(load_suite(manifest.suite, manifest.content).fingerprints())
            if suite != history.suites.get(ref):
                findings.append(Finding(manifest.suite or path, None, f"its suite is not what the log has for {ref}"))
        except FileError as error:
            findings += error.findings
    for name, policy in history.policies.items():
        if load_policy(path := folder / _policy_file(name)) != policy:
            findings.append(Finding(path, None, f"is not the policy that the log has for {name}"))
    for entry in export_folder.read_index(folder):
        if entry.version and Ref(entry.name, entry.version) not in history.versions:
            findings.append(
                Finding(folder / entry.file, None, "is in the index and not in the log, which is cut short")
            )
    if findings:
        raise FileError(*findings)
    return history


def _not_exported(ref: Ref) -> None:
    raise NotFound("it is not in this export")
