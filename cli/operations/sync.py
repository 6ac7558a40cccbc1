"""Runs `promptramp sync`, which publishes a folder in one request."""

from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from cli.core.invocation import Invocation
from cli.core.output import warn
from cli.operations.publish import body_of, commit_of, published_layer, upload, versions_of
from domain.common.names import ENVS
from domain.common.value import plural
from domain.evals.suite import Suite, suite_hash
from formats.manifests.loader import Manifest, UnresolvedManifest
from formats.manifests.sync_folder import Composer, Folder
from formats.parsing.diagnostics import FileError, Finding
from formats.suites.named_files import content_variables
from formats.suites.reader import load_suite


class SyncOptions(NamedTuple):
    release: bool
    policies: bool
    dry_run: bool
    reason: str
    on_behalf_of: str | None


def sync(cli: Invocation, path: Path, options: SyncOptions) -> dict[str, Any]:
    """Publish what is new in a folder. A dry run comes first, so that only the suites of new versions are uploaded."""
    folder = Folder.read(path)
    policies = folder.policies() if options.policies else {}
    if not (folder.manifests or policies):
        raise FileError(Finding(path, None, "has no manifest under it."))
    bodies, suites = _bodies(cli, folder.manifests, options.on_behalf_of)
    request = options._asdict() | {"versions": bodies}
    if exported := [n for n, unresolved in enumerate(folder.manifests) if unresolved.document.path in folder.listed]:
        request["exported"] = exported
    request["policies"] = {name: policy.model_dump(mode="json") for name, policy in policies.items()}
    answer = cli.api.post("/v1/syncs", request | {"dry_run": True})
    if refusals := sorted((int(index), cause) for index, cause in answer["refusals"].items()):
        raise FileError(*(folder.manifests[index].finding(("version",), cause) for index, cause in refusals))
    new = [int(index) for index, published in answer["versions"].items() if published["changed"]]
    _warn_about(folder, [folder.manifests[index].document.path for index in new])
    if not options.dry_run and (new or answer["policies"] or any(map(_is_started, answer["releases"]))):
        for digest in {bodies[index]["suite"] for index in new} - {None}:
            upload(cli, suites[digest])
        for index in new:
            bodies[index]["about"]["commit"] = commit_of(folder.manifests[index].document.path)
        answer = cli.api.post("/v1/syncs", request)
    return {
        "dry_run": options.dry_run,
        "versions": [
            {"file": str(unresolved.document.path), "suite": bodies[index]["suite"]} | answer["versions"][str(index)]
            for index, unresolved in enumerate(folder.manifests)
        ],
        "policies": answer["policies"],
        "unapplied_policies": [] if options.policies else [str(file) for file in folder.policy_files],
        "releases": answer["releases"],
    }


def _bodies(
    cli: Invocation, manifests: list[UnresolvedManifest], on_behalf_of: str | None
) -> tuple[list[Any], dict[str, Suite]]:
    composer, published = Composer(cache(partial(published_layer, cli))), cache(partial(versions_of, cli))
    bodies, suites, findings = [], _SuiteCache(), list[Finding]()
    for unresolved in manifests:
        try:
            has_floating_includes = unresolved.file.version and any(
                ref.selector in (*ENVS, "latest") for ref in unresolved.includes
            )
            manifest = composer.finish(
                unresolved, _layers_of(unresolved, published(unresolved.file.name)) if has_floating_includes else None
            )
            bodies.append(body_of(manifest, suite=suites.add(manifest), on_behalf_of=on_behalf_of))
        except FileError as error:
            findings += error.findings
    if findings:
        raise FileError(*dict.fromkeys(findings))
    return bodies, suites.by_hash


def _layers_of(unresolved: UnresolvedManifest, published: list[Any]) -> dict[str, str]:
    """Return the layers' versions that this file was published with.

    A published file keeps those layers, so a newer layer does not count as an edit of the file.
    """
    layers = (layer for v in published if v["version"] == unresolved.file.version for layer in v["about"]["layers"])
    return {layer["name"]: layer["version"] for layer in layers if layer["via"] is None}


class _SuiteCache:
    """Loads each suite file once, since many versions may name the same file."""

    def __init__(self) -> None:
        self.by_hash: dict[str, Suite] = {}
        self._hashes: dict[tuple[Path, str, frozenset[str]], str] = {}

    def add(self, manifest: Manifest) -> str | None:
        if manifest.suite is None:
            return None
        key = manifest.suite, manifest.content.output_format, content_variables(manifest.content)
        if key not in self._hashes:
            suite = load_suite(manifest.suite, manifest.content)
            self._hashes[key] = suite_hash(suite.fingerprints())
            self.by_hash[self._hashes[key]] = suite
        return self._hashes[key]


def _warn_about(folder: Folder, files: list[Path]) -> None:
    """Print the warnings for the given files only. Those for published files would repeat on every run."""
    new = set(files)
    for finding in folder.warnings:
        if finding.path in new and "is in no file near this one" not in finding.message:
            warn(str(finding))


def _is_started(start: Any) -> bool:
    return not (start["skipped"] or start["refusal"])


def describe(result: dict[str, Any]) -> Iterator[str]:
    is_dry_run, versions = result["dry_run"], result["versions"]
    for version in (version for version in versions if version["changed"] or version["notes"]):
        verb = ("Would publish" if is_dry_run else "Published") if version["changed"] else "Kept"
        yield " ".join([f"{verb} {version['name']} {version['version']} from {version['file']}.", *version["notes"]])
    yield from (f"{'Would set' if is_dry_run else 'Set'} the policy of {name}." for name in result["policies"])
    for start in result["releases"]:
        subject = f"{start['prompt']} {start['version']}"
        if _is_started(start):
            yield f"Would release {subject}." if is_dry_run else f"Started the release {start['id']} of {subject}."
        elif start["skipped"]:
            yield f"Not releasing {subject}: {start['skipped']}."
    if unapplied := result["unapplied_policies"]:
        yield f"Not applied: {plural(len(unapplied), 'policy file')}. An admin can add --policies."
    new = sum(version["changed"] for version in versions)
    counts = f"{plural(len(versions), 'version')}: {new:,} new, {len(versions) - new:,} already published."
    yield counts + (" This was a dry run, and nothing changed." if is_dry_run else "")
