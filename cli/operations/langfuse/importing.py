"""Publishes Langfuse's versions one by one, so that an interrupted import can be resumed."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

from pydantic import ValidationError

from cli.core.invocation import Invocation
from cli.operations.langfuse.source import Langfuse
from cli.operations.publish import body_of, manifest_of, versions_of
from domain.common.errors import Invalid
from domain.common.names import ENVS
from domain.common.version_numbers import bumped
from domain.interop.langfuse.names import LABELS, names_for
from domain.interop.langfuse.prompts import Converted, Project, SourcePrompt
from domain.lifecycle.rules.numbering import FIRST
from domain.prompts.compatibility import changes_between, least_bump
from domain.prompts.content import Content, Layer, Sensitive
from domain.prompts.includes import Included, trace
from domain.prompts.lint import lint
from formats.importers.langfuse import load_prompts
from formats.manifests.read import Manifest
from formats.parsing.diagnostics import describe
from promptramp import PromptrampError, ServiceError


class ImportOptions(NamedTuple):
    dry_run: bool
    pin_labels: bool
    allow_in_text: tuple[Sensitive, ...]


@dataclass
class ImportedVersion:
    langfuse_name: str
    langfuse_version: int
    status: Literal["imported", "unchanged", "refused"] = "refused"
    name: str | None = None
    version: str | None = None
    notes: list[str] = field(default_factory=list)


def import_prompts(cli: Invocation, file: Path | None, options: ImportOptions) -> dict[str, Any]:
    """Import the prompts in an export file, or from Langfuse's API if `file` is None."""
    role = cli.api.get("/v1/whoami")["role"]
    if options.pin_labels and role != "admin":
        raise PromptrampError(f"--pin-labels bypasses eval and review, so it needs the admin role, not {role}.")
    prompts, rows = (load_prompts(file), []) if file else _fetch_prompts(cli)
    project = Project(prompts)
    importer = _Importer(cli, project, options)
    rows += map(importer.add, project.in_order())
    rows.sort(key=lambda row: (row.langfuse_name, row.langfuse_version))
    labels = [label for name in project.versions for label in importer.labels(name)]
    return {"dry_run": options.dry_run, "versions": [vars(row) for row in rows], "labels": labels}


def _fetch_prompts(cli: Invocation) -> tuple[list[SourcePrompt], list[ImportedVersion]]:
    with closing(Langfuse()) as langfuse:
        listed = langfuse.listed()
        cli.progress(f"Reading {len(listed):,} versions from Langfuse.")
        found = {key: langfuse.prompt(*key) for key in listed}
    missing = [ImportedVersion(*key, notes=[cause]) for key, cause in found.items() if isinstance(cause, str)]
    return [prompt for prompt in found.values() if isinstance(prompt, SourcePrompt)], missing


class _Importer:
    def __init__(self, cli: Invocation, project: Project, options: ImportOptions) -> None:
        self._cli, self._project, self._options = cli, project, options
        self._names = names_for(project.versions)
        self._published: dict[str, list[Any]] = {}
        self._imported: dict[tuple[str, int], Included] = {}
        self._last: dict[str, Included] = {}

    def add(self, prompt: SourcePrompt) -> ImportedVersion:
        row = ImportedVersion(prompt.name, prompt.version, name=self._names[prompt.name])
        try:
            self._add(prompt, self._project.convert(prompt), row)
        except ValidationError as error:
            row.notes = [describe(error.errors()[0])]
        except Invalid as error:
            row.notes = [str(error)]
        except ServiceError as error:
            if error.status not in (403, 409, 413, 422):
                raise PromptrampError(f"{error}\nWhat was imported stays. Run this again to go on.") from None
            row.notes = [str(error)]
        return row

    def _add(self, prompt: SourcePrompt, converted: Converted, row: ImportedVersion) -> None:
        name, content = self._names[prompt.name], converted.content
        row.notes = converted.notes
        about = converted.about.but(allow_in_text=self._options.allow_in_text)
        if found := self._already_imported(prompt):
            row.status, row.version = "unchanged", found["version"]
            if found["hash"] != content.hash():
                _report_drift(prompt, row)
                return
            about = about.model_validate(found["about"])
        else:
            if errors := [str(issue) for issue in lint(content, about) if issue.severity == "error"]:
                raise Invalid(errors[0].replace("`allow_in_text: [", "`--allow-in-text ").replace("]`", "`"))
            number = self._next_number(prompt, content)
            about = about.but(layers=tuple(self._layers(name, converted, row)))
            if not self._options.dry_run:
                self._cli.api.post("/v1/versions", body_of(Manifest(name, number, content, about, None)))
            row.status, row.version = "imported", number
        self._imported[prompt.name, prompt.version] = included = Included(name, row.version or FIRST, content, about)
        if row.status == "imported":
            self._last[name] = included

    def _versions(self, name: str) -> list[Any]:
        if name not in self._published:
            self._published[name] = versions_of(self._cli, name)
        return self._published[name]

    def _already_imported(self, prompt: SourcePrompt) -> Any:
        versions = self._versions(self._names[prompt.name])
        return next((v for v in versions if _origin(v) == (prompt.name, prompt.version)), None)

    def _next_number(self, prompt: SourcePrompt, content: Content) -> str:
        """Return the version number to publish the prompt under.

        A version that repeats its predecessor still gets a number, since a client may ask for its Langfuse integer.
        """
        name = self._names[prompt.name]
        if (last := self._last.get(name)) is None:
            if not (versions := self._versions(name)):
                return FIRST
            if other := next((v for v in versions if _origin(v)[0] != prompt.name), None):
                raise Invalid(
                    f"{name} {other['version']} did not come from this prompt, so the two histories have diverged"
                )
            if (reached := max(_origin(version)[1] for version in versions)) > prompt.version:
                raise Invalid(f"its version {reached} is imported already, and an earlier version cannot be added")
            highest = manifest_of(self._cli, f"{name}@{versions[-1]['version']}")
            last = Included(name, versions[-1]["version"], highest.content, highest.about)
        return bumped(last.version, least_bump(changes_between(last.content, content)) or "patch")

    def _layers(self, name: str, converted: Converted, row: ImportedVersion) -> Iterator[Layer]:
        named: list[Included] = []
        for prompt in converted.includes:
            try:
                trace(name, converted.content, [*named, self._imported[prompt.name, prompt.version]])
                named.append(self._imported[prompt.name, prompt.version])
            except (KeyError, Invalid):
                row.notes.append(
                    f"the text of {prompt.name}, version {prompt.version}, is copied in, but not as a layer"
                )
        yield from trace(name, converted.content, named)

    def labels(self, name: str) -> Iterator[dict[str, Any]]:
        """Pin a prompt's labels where allowed, and yield each label's outcome.

        If two labels map to one environment, Langfuse's usual label wins.
        """
        version_by_label = {label: p.version for p in self._project.versions[name].values() for label in p.labels}
        chosen = {
            env: next((label for label in LABELS if LABELS[label] == env and label in version_by_label), None)
            for env in ENVS
        }
        for label in sorted(version_by_label.keys() - {"latest"}):
            here, env = self._imported.get((name, version_by_label[label])), LABELS.get(label)
            cause: str | None
            if env is None or chosen[env] != label:
                cause = f'"{chosen[env]}" stands for {env}' if env else "no environment has this name"
            elif here is None:
                cause = f"its version, {version_by_label[label]}, was refused"
            else:
                cause = self._pin(here, env, label)
            where = {"prompt": self._names[name], "label": label, "env": env, "version": here and here.version}
            yield where | {"pinned": cause is None, "why_not": cause}

    def _pin(self, version: Included, env: str, label: str) -> str | None:
        """Pin the version if allowed. Returns None on success, or the reason why the environment will not serve it."""
        before = self._versions(version.name)
        pins = self._cli.api.get("/v1/pins", prompt=version.name) if before else []
        serving = next((pin["version"] for pin in pins if pin["env"] == env), None)
        if serving == version.version:
            return None
        if any(v["version"] == serving and not v["about"]["imported"] for v in before):
            return f"{env} serves {serving}, which was published here"
        if not self._options.pin_labels:
            return "an admin can add --pin-labels"
        pin = {
            "ref": f"{version.name}@{version.version}",
            "env": env,
            "reason": f'it had the label "{label}" in Langfuse',
        }
        try:
            if not self._options.dry_run:
                self._cli.api.post("/v1/pins", pin)
        except ServiceError as error:
            if error.status not in (403, 409):
                raise
            return str(error)
        return None


def _report_drift(prompt: SourcePrompt, row: ImportedVersion) -> None:
    """Note that an imported version now reads differently in Langfuse.

    The version is refused only while a label serves it, since apps then get different text from Langfuse than they
    would from promptramp.
    """
    cause = (
        f"it was imported as {row.version}, and reads differently in Langfuse now: an included label has moved, "
        "or the prompt was made again"
    )
    if LABELS.keys() & {*prompt.labels}:
        row.status = "refused"
        raise Invalid(f"{cause}. Save a new version there, and move its label to that")
    row.notes = [cause]


def _origin(version: Any) -> tuple[Any, Any]:
    imported = version["about"]["imported"] or {}
    return imported.get("name"), imported.get("version")
