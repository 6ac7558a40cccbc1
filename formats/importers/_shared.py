"""Builds a manifest and a suite for the readers of other tools' prompt files."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from domain.evals.suite import Suite
from domain.interop.langfuse.names import tidy
from domain.interop.model_settings import read_settings, without_access
from formats.manifests.loader import Manifest, UnresolvedManifest
from formats.manifests.writer import as_yaml, manifest_text
from formats.parsing.diagnostics import FileError, Finding, errors_in
from formats.parsing.document import Document, Place
from formats.parsing.source_positions import SourcePosition
from promptramp import RenderError
from promptramp._core.templates import Template

_PARAMETERS = {
    "maxTokens": "max_tokens",
    "maxOutputTokens": "max_tokens",
    "maxCompletionTokens": "max_completion_tokens",
    "topP": "top_p",
    "topK": "top_k",
    "frequencyPenalty": "frequency_penalty",
    "presencePenalty": "presence_penalty",
    "stopSequences": "stop",
    "allowMultipleToolCalls": "parallel_tool_calls",
}


@dataclass
class Conversion:
    """Collects the parts of a manifest and a suite. Each part keeps its line in the source file, for errors."""

    source: Document
    data: dict[str, Any] = field(default_factory=dict)
    cases: list[tuple[int, dict[str, Any]]] = field(default_factory=list)
    checks: list[Any] = field(default_factory=list)
    notes: list[Finding] = field(default_factory=list)
    _positions: dict[str, SourcePosition] = field(default_factory=dict)

    def at(self, place: Place, kind: Any, what: str = "") -> Any:
        """Return the source's value at `place`, or None if it is absent. A value that is not a `kind` is an error."""
        value = self.source.data
        for part in place:
            value = value[part] if isinstance(part, int) else value.get(part) if isinstance(value, dict) else None
        if value is not None and not isinstance(value, kind):
            wanted = what or {dict: "a mapping", list: "a list", str: "text"}[kind]
            raise self.source.error(place, f"{place[-1] if isinstance(place[-1], str) else 'this'} must be {wanted}")
        return value

    def note(self, place: Place, message: str) -> None:
        self.notes.append(Finding(self.source.path, self.source.line_of(place), message, "warning"))

    def note_unknown_keys(self, place: Place, known: set[str]) -> None:
        """Warn about the keys that were not read. Their values may be secrets, and are never shown."""
        for key, value in (self.at(place, dict) or {}).items():
            if key not in known and value not in (None, "", [], {}):
                kind = ", as an endpoint or a credential" if without_access({key: None})[1] else ""
                self.note((*place, key), f'"{key}" was left out{kind}')

    def put(self, key: str, value: Any, place: Place) -> None:
        if value not in (None, "", [], {}):
            self.data[key], self._positions[key] = value, SourcePosition(self.source.line_of(place))

    def add_message(self, message: dict[str, Any], line: int) -> None:
        messages = self.data.setdefault("messages", [])
        position = self._positions.setdefault("messages", SourcePosition(line))
        position.children = (position.children or {}) | {
            len(messages): SourcePosition(line, children={"content": SourcePosition(line, block=line)})
        }
        messages.append(message)

    def declare(self, variables: dict[str, dict[str, Any]], place: Place) -> None:
        """Declare `variables`, and any others that the messages use and the source does not declare."""
        declared = {variable["name"] for variable in variables.values()}
        used: set[str] = set()
        for message in self.data.get("messages", ()):
            with suppress(RenderError):  # lint says what is wrong with it
                used |= Template(message.get("content", "")).variables
        self.put("variables", [*variables.values(), *({"name": name} for name in sorted(used - declared))], place)

    def put_parameters(self, given: dict[str, Any], place: Place) -> None:
        config, access = without_access({_PARAMETERS.get(key, key): value for key, value in given.items()})
        for key in access:
            self.note((*place, key), f'"{key}" was left out, as an endpoint or a credential')
        settings = read_settings(config)
        for why in settings.left_out:
            self.note(place, f"left out: {why}")
        for key in ("parameters", "tools", "output_schema"):
            self.put(key, settings.fields[key], place)
        if settings.fields["output_format"] == "json":
            self.put("output_format", "json", place)

    def files(self, stem: str, name: str | None) -> tuple[Manifest, dict[str, str]]:
        """Return the manifest, and each file's text by its name. Raises FileError if the result would fail lint."""
        self.put("name", name or tidy(str(self.source.data.get("name") or "")) or tidy(stem) or "prompt", ("name",))
        self.put("changelog", f"Converted from {self.source.path.name.encode(errors='replace').decode()}.", ())
        unresolved = UnresolvedManifest.of(
            Document(self.source.path, self.data, SourcePosition(1, children=self._positions))
        )
        manifest, findings = unresolved.finish(lambda _: None, may_be_published=True)
        if manifest is None or errors_in(findings):
            raise FileError(*errors_in(findings))
        self.notes += findings
        stem = tidy(stem) or "prompt"
        files = dict(self._test_files(stem, manifest))
        suite = next((file for file in files if file.endswith(".suite.yaml")), None)
        text = manifest_text(manifest.name, None, manifest.content, manifest.about, suite)
        return manifest, {f"{stem}.yaml": text} | files

    def _test_files(self, stem: str, manifest: Manifest) -> Iterator[tuple[str, str]]:
        cases = [{key: value for key, value in case.items() if value != []} for _, case in self.cases]
        if not cases:
            return
        lines = SourcePosition(1, children={index: SourcePosition(line) for index, (line, _) in enumerate(self.cases)})
        # These ids are only for validation. The file has none, since the reader derives ids from the cases' inputs.
        data = {"checks": self.checks, "cases": [case | {"id": str(index)} for index, case in enumerate(cases)]}
        suite = Document(self.source.path, data, SourcePosition(1, children={"cases": lines})).validate(Suite, data)
        if suite.checks or all(case.checks for case in suite.cases) or manifest.content.output_format == "json":
            yield f"{stem}.suite.yaml", as_yaml(({"checks": self.checks} if self.checks else {}) | {"cases": cases})
            return
        file = f"{stem}.cases.jsonl"
        advice = f"the test data has no check, so it is no suite yet. Write one with `checks` and `cases: {file}`"
        self.notes.append(Finding(self.source.path, self.cases[0][0], advice, "warning"))
        yield file, "".join(json.dumps(case, ensure_ascii=False) + "\n" for case in cases)


def stem_of(path: Path) -> str:
    return path.stem.removesuffix(".prompt")
