"""Reads a manifest, composes it with its includes, and lints the result."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from domain.common.errors import Invalid, NotFound
from domain.common.names import Ref
from domain.prompts.content import MAX_BYTES, About, Content, Message
from domain.prompts.includes import Included, compose, cycle, origin, trace
from domain.prompts.lint import Issue, faults, lint
from domain.prompts.lint.templates import with_variables
from formats.manifests.alternate_layouts import rearranged
from formats.manifests.model import Include, ManifestFile
from formats.manifests.untyped_scalars import with_text_as_written
from formats.parsing import tables
from formats.parsing.diagnostics import Finding, errors_in
from formats.parsing.document import Document, Place, read_document
from formats.parsing.encoding import is_file
from promptramp._core.model_traits import other_vendor

SUITE_ENDINGS = (".yaml", ".yml", ".json", *tables.SUFFIXES)

Resolve = Callable[[Ref], Included | None]
"""Finds an include. Raises NotFound if the include does not exist, and returns None if that is unknown."""


@dataclass(frozen=True)
class Manifest:
    name: str
    version: str | None
    content: Content
    about: About
    suite: Path | None


class Linted(NamedTuple):
    manifest: Manifest | None
    """None if the file has errors that keep it from being rendered."""
    findings: list[Finding]


@dataclass(frozen=True)
class UnresolvedManifest:
    """A manifest whose includes are not resolved yet. Invalid keys are left out, so that lint can continue."""

    document: Document
    file: ManifestFile
    findings: list[Finding]

    @classmethod
    def read(cls, path: Path) -> "UnresolvedManifest":
        return cls.of(read_document(path, MAX_BYTES))

    @classmethod
    def of(cls, document: Document) -> "UnresolvedManifest":
        if not isinstance(document.data, dict):
            raise document.error((), "a manifest is a mapping, with a name and messages")
        document, notes = rearranged(document)
        file, errors = document.salvage(ManifestFile, with_text_as_written(document), {"name": "unnamed"})
        return cls(document, file, [*notes, *errors])

    @property
    def includes(self) -> dict[Ref, Place]:
        """The includes in order, each with its place in the file.

        `include: NAME` in the messages refers to the entry of that name under `includes`.
        """
        found: dict[Ref, Place] = {Ref.parse(ref): ("includes", n) for n, ref in enumerate(self.file.includes)}
        for index, part in enumerate(self.file.messages):
            if isinstance(part, Include):
                found.setdefault(self._ref_of(part), ("messages", index))
        return found

    @property
    def suite(self) -> Path | None:
        return next(iter(self._suites()), None)

    def _suites(self) -> list[Path]:
        """Return the files that `evaluation.suite` could mean, since its extension may be left out."""
        if self.file.evaluation.suite is None:
            return []
        path = self.document.path.parent / self.file.evaluation.suite.replace("\\", "/")
        named = (Path(f"{path}{ending}") for ending in SUITE_ENDINGS if path.suffix.lower() not in SUITE_ENDINGS)
        return [found for found in named if is_file(found) and found != self.document.path] or [path]

    def finish(self, resolve: Resolve, thorough: bool = True, may_be_published: bool = False) -> Linted:
        """Resolve the includes, compose the manifest, and lint it.

        Without `thorough`, only the faults that prevent rendering are reported. With `may_be_published`, errors that
        published content may have are warnings, and the service decides.
        """
        included, findings = self._resolved(resolve)
        findings = [*self.findings, *findings, *self._contradictions()]
        try:
            manifest = self._manifest(included)
        except Invalid as error:
            return Linted(None, [*findings, self.finding(next(iter(self.includes.values())), str(error))])
        if manifest is None:
            is_explained = findings and (errors_in(findings) or self.includes)
            missing = [] if is_explained else [self.finding((), "a manifest needs `messages`, or a `template`")]
            return Linted(None, [*findings, *missing])
        broken = faults(manifest.content)
        issues = lint(manifest.content, manifest.about) if thorough else broken
        if may_be_published:
            broken, issues = (
                [one for one in broken if not one.unless_published],
                [one.once_published() for one in issues],
            )
        is_renderable = len(included) == len(self.includes) and not (broken or errors_in(findings))
        findings += (self._located(issue, manifest) for issue in issues)
        if thorough and (missing_provider := self.missing_provider(warning=may_be_published)):
            findings.append(missing_provider)
        return Linted(manifest if is_renderable else None, sorted(findings, key=lambda finding: finding.line or 0))

    def missing_provider(self, warning: bool = False) -> Finding | None:
        """Ask for the provider of an id that names another vendor. Only the file shows that it was left out."""
        if self.file.provider is not None or (likely := other_vendor(self.file.model or "")) is None:
            return None
        text = f"this id names another vendor. Say which provider serves it, such as `provider: {likely}`"
        return self.finding(("model",), text, warning)

    def finding(self, place: Place, message: str, warning: bool = False, within: int = 1) -> Finding:
        line = self.document.line_of(place, within)
        return Finding(self.document.path, line, message, "warning" if warning else "error")

    def _ref_of(self, part: Include) -> Ref:
        ref = Ref.parse(part.include)
        listed = (listed for listed in map(Ref.parse, self.file.includes) if listed.prompt == ref.prompt)
        return next(listed, ref) if ref.selector == "latest" else ref

    def _resolved(self, resolve: Resolve) -> tuple[dict[Ref, Included], list[Finding]]:
        included, findings = {}, []
        for ref, place in self.includes.items():
            try:
                if ref.prompt == self.file.name:
                    raise cycle([ref.prompt] * 2)
                if (found := resolve(ref)) is None:
                    findings.append(self.finding(place, f"{ref} is in no file near this one, so it was not read", True))
                else:
                    included[ref] = found
            except (Invalid, NotFound) as error:
                findings.append(self.finding(place, f"cannot include {ref}: {error}"))
        return included, findings

    def _contradictions(self) -> Iterator[Finding]:
        if self.file.template is not None and self.file.messages:
            yield self.finding(("template",), "`template` is short for one message. Write it or `messages`, not both")
        if len(suites := self._suites()) > 1:
            names = " or ".join(suite.name for suite in suites)
            yield self.finding(("evaluation", "suite"), f"the suite could be {names}. Say which")
        if self.file.output_format == "text" and self.file.output_schema is not None:
            yield self.finding(("output_format",), "an output schema needs `output_format: json`")

    def _manifest(self, included: dict[Ref, Included]) -> Manifest | None:
        file = self.file
        parts: list[Any] = (
            [] if file.template is None or file.messages else [Message(role="system", content=file.template)]
        )
        placed = {self._ref_of(part) for part in file.messages if isinstance(part, Include)}
        parts = [found for ref, found in included.items() if ref not in placed] + [
            included.get(self._ref_of(part)) if isinstance(part, Include) else _in_syntax(part, file.syntax)
            for part in (*parts, *file.messages)
        ]
        if not (any(parts) or file.examples or file.tools):
            return None
        own = {key: getattr(file, key) for key in Content.model_fields}
        own |= {"variables": file.variables or (), "output_format": file.output_format or "text"}
        content = compose(own, [part for part in parts if part], list(included.values()))
        # An include that was not read may declare any variable.
        content = with_variables(content, infer=file.variables is None or len(included) < len(self.includes))
        about = About(
            **{key: getattr(file, key) for key in About.model_fields.keys() & ManifestFile.model_fields.keys()},
            written_by=file.author,
            must_pass=file.evaluation.must_pass,
            layers=trace(file.name, content, list(included.values())),
        )
        return Manifest(file.name, file.version, content, about, self.suite)

    def _located(self, issue: Issue, manifest: Manifest) -> Finding:
        """Turn a lint issue into a finding at its line in the file.

        The issue's place refers to the composed content, where variables are sorted and the layers' parts are mixed in.
        """
        place, is_warning = issue.place, issue.severity == "warning"
        key, index = (*place, None, None)[:2]
        if key == "variables" and isinstance(index, int):
            names = [variable.name for variable in self.file.variables or ()]
            name = manifest.content.variables[index].name
            place = (key, names.index(name), *place[2:]) if name in names else ("includes",)
        elif key in ("messages", "examples", "tools") and isinstance(index, int):
            layers = manifest.about.layers
            if layer := origin([layer for layer in layers if layer.via is None], key, index):
                at = next(at for ref, at in self.includes.items() if ref.prompt == layer.name)
                return self.finding(at, f"in {layer.name}@{layer.version}, {issue.message}", is_warning)
            own = [n for n, part in enumerate(getattr(self.file, key)) if not isinstance(part, Include)]
            nth = index - len({n for layer in layers for n in getattr(layer, key) if n < index})
            place = (key, own[min(nth, len(own) - 1)], *place[2:]) if own else ("template",)
        return self.finding(place, issue.message, is_warning, issue.line)


def _in_syntax(part: Any, syntax: str) -> Any:
    return part.but(syntax=syntax) if isinstance(part, Message) and "syntax" not in part.model_fields_set else part
