"""Validates a batch of reports from an app, so that an invalid report is refused and the others are kept."""

from typing import Any, Generic, TypeVar

from pydantic import BaseModel, Field, ValidationError

from domain.common.fail_fast import fail_fast_validator
from domain.lifecycle.authorization import Caller
from domain.traffic.reports import CallReport, Capture, Report, StartReport
from formats.parsing.diagnostics import describe

R = TypeVar("R", bound=Report)
ScopedReport = TypeVar("ScopedReport", bound=CallReport | Capture | StartReport)


class Refusal(BaseModel):
    index: int
    reason: str


class Receipt(BaseModel):
    accepted: int
    refused: list[Refusal]
    refused_starts: list[Refusal] = Field(default_factory=list, exclude_if=lambda refused: not refused)


class Batch(Generic[R]):
    def __init__(self, kind: type[R], reports: list[Any]) -> None:
        self._valid: dict[int, R] = {}
        self._refused: dict[int, str] = {}
        validator = fail_fast_validator(kind)
        for index, report in enumerate(reports):
            try:
                self._valid[index] = validator.validate_python(report)
            except ValidationError as error:
                self._refused[index] = _name_of(report) + describe(error.errors()[0])

    @property
    def valid(self) -> list[R]:
        return list(self._valid.values())

    def refuse_outside_limits(self: "Batch[ScopedReport]", caller: Caller) -> None:
        for index, report in list(self._valid.items()):
            if not caller.covers(report.prompt, report.env):
                self._refused[index] = f"the token may not report on {self._valid.pop(index).prompt} there"

    def receipt(self, not_stored: dict[int, str]) -> Receipt:
        """Build the receipt. `not_stored` has the store's reasons for refusal, keyed by index in `valid`."""
        indexes = list(self._valid)
        refused = self._refused | {indexes[index]: reason for index, reason in not_stored.items()}
        refusals = [Refusal(index=index, reason=reason) for index, reason in sorted(refused.items())]
        return Receipt(accepted=len(indexes) - len(not_stored), refused=refusals)


def _name_of(report: Any) -> str:
    """Return a refused score's name as a prefix, since an index means nothing in an app's log."""
    name = report.get("name") if isinstance(report, dict) else None
    return f"{name[:64]}: " if isinstance(name, str) and name.isprintable() else ""
