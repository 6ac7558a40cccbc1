"""Evaluation cases."""

from functools import lru_cache
from hashlib import sha256
from typing import Any, Self

from pydantic import Field, ValidationError, model_validator

from domain.base import Text, Value, did_you_mean, fingerprint
from domain.checks import Check
from domain.content import JsonObject
from promptramp._templates import Template

MAX_CASES = 100_000

_template = lru_cache(maxsize=256)(Template)


class Case(Value):
    id: Text = Field(min_length=1, max_length=200)
    vars: JsonObject = Field(default_factory=dict)
    input: Text | None = None
    """A user turn, after the version's own messages."""
    checks: tuple[Check, ...] = ()
    tags: tuple[Text, ...] = ()

    def all_checks(self, shared: tuple[Check, ...]) -> list[Check]:
        """The suite's checks and this case's own, with its variables filled in."""
        return [check.filled(self._fill) for check in (*shared, *self.checks)]

    def _fill(self, text: str) -> str:
        if "{{" not in text:
            return text
        template = _template(text)
        if unknown := sorted(template.variables - self.vars.keys()):
            raise ValueError(
                f'a check uses "{unknown[0]}", which case {self.id} does not have.{did_you_mean(unknown[0], self.vars)}'
            )
        return template.render(self.vars)


class Suite(Value):
    checks: tuple[Check, ...] = ()
    """For every case."""
    cases: tuple[Case, ...] = Field(min_length=1, max_length=MAX_CASES)

    @model_validator(mode="after")
    def _every_case_can_fail(self) -> Self:
        seen: set[str] = set()
        for index, case in enumerate(self.cases):
            try:
                if case.id in seen:
                    raise ValueError(f'two cases have the id "{case.id}"')
                if not case.all_checks(self.checks):
                    raise ValueError(f"case {case.id} has no check, so it could never fail")
            except ValueError as error:
                cause = error.errors()[0]["msg"] if isinstance(error, ValidationError) else str(error)
                problem: Any = {"type": "value_error", "loc": ("cases", index), "input": None, "ctx": {"error": cause}}
                raise ValidationError.from_exception_data("Suite", [problem]) from None
            seen.add(case.id)
        return self

    def fingerprints(self) -> list[str]:
        """One for each case. It covers the shared checks, so loosening those changes every case."""
        shared = fingerprint([check.model_dump(mode="json", exclude_defaults=True) for check in self.checks])
        return [fingerprint([shared, case.model_dump(mode="json", exclude_defaults=True)]) for case in self.cases]


def suite_hash(fingerprints: list[str]) -> str:
    """The order of the cases does not count."""
    return sha256("".join(sorted(fingerprints)).encode()).hexdigest()


class SuiteChanges(Value):
    """How a release's suite differs from the one that the stable version passed."""

    added: int = 0
    removed: tuple[str, ...] = ()
    changed: tuple[str, ...] = ()


def suite_changes(before: dict[str, str], after: dict[str, str]) -> SuiteChanges:
    """Both map a case's id to its fingerprint."""
    return SuiteChanges(
        added=len(after.keys() - before.keys()),
        removed=tuple(case for case in before if case not in after),
        changed=tuple(case for case in before if case in after and after[case] != before[case]),
    )
