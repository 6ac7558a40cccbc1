"""Evaluation suites and their cases: validation, hashing and comparison."""

import re
from collections.abc import Iterable
from functools import lru_cache
from hashlib import sha256
from typing import Any, Literal, Self

from pydantic import Field, ValidationError, ValidationInfo, field_validator, model_validator

from domain.common.value import Text, Value, did_you_mean, fingerprint
from domain.evals.case_files import CaseFile, FileHash, check_files
from domain.evals.checks import Check
from domain.evals.tool_results import ToolResult
from domain.prompts.content import Content, JsonObject, Placeholder
from promptramp._core.render_budget import RenderBudget
from promptramp._core.templates import Template

MAX_CASES = 100_000
MAX_BYTES = 100_000_000
TOO_MANY_CASES = f"has more than the limit of {MAX_CASES:,} cases"

_STORED = {"stored": True}
_template = lru_cache(maxsize=256)(Template)


def column_name(name: str) -> str:
    """Normalises a column heading, so that `Ticket Text` and `ticket_text` are the same name."""
    return re.sub(r"[\s-]+", "_", name.strip().lower())


def _is_empty(value: object) -> bool:
    return not value


class Turn(Value):
    role: Literal["user", "assistant"]
    content: Text


class Case(Value):
    id: Text = Field(min_length=1, max_length=200)
    vars: JsonObject = Field(default_factory=dict)
    history: tuple[Turn, ...] = ()
    """Earlier turns of the conversation. They go at the version's placeholder, or else before the last user turn."""
    input: Text | None = None
    """A user turn after the version's own messages, unless the version has a variable of this name."""
    checks: tuple[Check, ...] = ()
    tags: tuple[Text, ...] = ()
    tool_results: tuple[ToolResult, ...] = Field((), exclude_if=_is_empty)
    """What tools return: a result for each tool's name, or a list if a tool has several."""
    files: dict[Text, CaseFile] = Field(default_factory=dict, exclude_if=_is_empty)
    """The files that `vars` names, by path. The CLI fills this in."""

    @field_validator("tool_results", mode="before", json_schema_input_type=JsonObject | list[ToolResult])
    @classmethod
    def _as_a_list(cls, results: Any) -> Any:
        if isinstance(results, dict):
            return [{"name": name, "result": results[name]} for name in sorted(results, key=str)]
        return results

    def values_for(self, names: Iterable[str]) -> dict[str, Any]:
        """Returns this case's values for the given names, leaving out names that it has no value for."""
        known = ({} if self.input is None else {"input": self.input}) | self.vars
        spelt = ((name, name if name in known else column_name(name)) for name in names)
        return {name: known[key] for name, key in spelt if key in known}

    def all_checks(self, shared: tuple[Check, ...]) -> list[Check]:
        """Returns the suite's checks and this case's own checks, with the case's variables filled in."""
        with RenderBudget():
            return [check.filled(self._fill) for check in (*shared, *self.checks)]

    def _fill(self, text: str) -> str:
        if "{{" not in text:
            return text
        template = _template(text)
        values = self.values_for(template.variables)
        if unknown := sorted(template.variables - values.keys()):
            raise ValueError(
                f'a check uses "{unknown[0]}", which this case does not have.{did_you_mean(unknown[0], self.vars)}'
            )
        return template.render(values)


class Suite(Value):
    checks: tuple[Check, ...] = ()
    """Checks that apply to every case."""
    cases: tuple[Case, ...] = Field(min_length=1, max_length=MAX_CASES)
    files: dict[FileHash, str] = Field(default_factory=dict, exclude_if=_is_empty, repr=False)
    """The bytes of the cases' files as base64, by hash. The CLI fills this in."""

    @classmethod
    def stored(cls, data: Any) -> Self:
        """Reads a suite that the service holds. A check that cannot be filled in makes its case error when it runs."""
        return cls.model_validate(data, context=_STORED)

    @model_validator(mode="before")
    @classmethod
    def _is_within_the_limit(cls, data: Any) -> Any:
        if isinstance(data, dict) and isinstance(data.get("cases"), list) and len(data["cases"]) > MAX_CASES:
            raise ValueError(f"the suite {TOO_MANY_CASES}")
        return data

    @model_validator(mode="after")
    def _has_sound_cases(self, info: ValidationInfo) -> Self:
        if info.context == _STORED:
            return self
        with RenderBudget(scale=3 + len(self.cases) / 1_000):
            self._check_cases()
        check_files((file for case in self.cases for file in case.files.values()), self.files)
        return self

    def _check_cases(self) -> None:
        seen: set[str] = set()
        for index, case in enumerate(self.cases):
            try:
                if case.id in seen:
                    raise ValueError(f'two cases have the id "{case.id}"')
                case.all_checks(self.checks)
                case.model_dump_json()
            except ValueError as error:
                problem: Any = {"type": "value_error", "loc": ("cases", index), "ctx": {"error": _cause_of(error)}}
                raise ValidationError.from_exception_data("Suite", [problem | {"input": None}]) from None
            seen.add(case.id)

    def fingerprints(self) -> list[str]:
        """Returns a hash for each case. Each hash covers the shared checks, so loosening those changes every case."""
        shared = fingerprint([check.model_dump(mode="json", exclude_defaults=True) for check in self.checks])
        return [fingerprint([shared, case.model_dump(mode="json", exclude_defaults=True)]) for case in self.cases]


def unchecked_column(suite: Suite, content: Content) -> str | None:
    """Returns a warning if a case has no check but has an unused column, which probably holds the right answer.

    Any JSON output would pass such a case.
    """
    placeholders = (part.placeholder for part in content.messages if isinstance(part, Placeholder))
    names = ("id", "tags", *(variable.name for variable in content.variables), *placeholders)
    aliases = (variable.alias for variable in content.variables if variable.alias)
    used = set(map(column_name, (*names, *aliases)))
    unchecked = () if suite.checks or content.output_format != "json" else (c for c in suite.cases if not c.checks)
    for name in (name for case in unchecked for name in case.vars if column_name(name) not in used):
        check = f'{{json_field: {{path: {name}, equals: "{{{{ {name} }}}}"}}}}'
        return f'no message or check uses "{name}", so a wrong answer would pass. To compare it, add the check {check}'
    return None


def _cause_of(error: ValueError) -> str:
    if isinstance(error, ValidationError):
        first = error.errors()[0]
        cause = "it is empty" if first["input"] == "" else first["msg"].removeprefix("Value error, ")
        return f"{first['loc'][0]}, with this case's variables filled in: {cause}"
    return "text cannot hold half of a surrogate pair" if "surrogates" in str(error) else str(error)


def suite_hash(fingerprints: list[str]) -> str:
    """Hashes a suite, ignoring the order of its cases."""
    return sha256("".join(sorted(fingerprints)).encode()).hexdigest()


class SuiteChanges(Value):
    """How a release's suite differs from the suite that the stable version passed."""

    added: int = 0
    removed: tuple[str, ...] = ()
    changed: tuple[str, ...] = ()


def suite_changes(before: dict[str, str], after: dict[str, str]) -> SuiteChanges:
    """Compares two suites, each given as a map from case id to fingerprint."""
    return SuiteChanges(
        added=len(after.keys() - before.keys()),
        removed=tuple(case for case in before if case not in after),
        changed=tuple(case for case in before if case in after and after[case] != before[case]),
    )
