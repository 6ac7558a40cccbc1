"""A batch from an app: what is wrong with one report does not cost the others."""

from typing import Any, Generic, TypeVar

from pydantic import BaseModel, ValidationError

from domain.lifecycle.authorization import Caller
from domain.traffic.reports import CallReport, Capture, Report
from formats.parsing.diagnostics import describe

R = TypeVar("R", bound=Report)
Placed = TypeVar("Placed", bound=CallReport | Capture)


class Refusal(BaseModel):
    index: int
    reason: str


class Receipt(BaseModel):
    accepted: int
    refused: list[Refusal]


class Batch(Generic[R]):
    def __init__(self, kind: type[R], reports: list[Any]) -> None:
        self._valid: dict[int, R] = {}
        self._refused: dict[int, str] = {}
        for index, report in enumerate(reports):
            try:
                self._valid[index] = kind.model_validate(report)
            except ValidationError as error:
                self._refused[index] = _name_of(report) + describe(error.errors()[0])

    @property
    def valid(self) -> list[R]:
        return list(self._valid.values())

    def keep_covered(self: "Batch[Placed]", caller: Caller) -> None:
        for index, report in list(self._valid.items()):
            if not caller.covers(report.prompt, report.env):
                self._refused[index] = f"the token may not report on {self._valid.pop(index).prompt} there"

    def receipt(self, not_stored: dict[int, str]) -> Receipt:
        """`not_stored` has the store's reasons, by their place in `valid`."""
        places = list(self._valid)
        refused = self._refused | {places[index]: reason for index, reason in not_stored.items()}
        refusals = [Refusal(index=index, reason=reason) for index, reason in sorted(refused.items())]
        return Receipt(accepted=len(places) - len(not_stored), refused=refusals)


def _name_of(report: Any) -> str:
    """A refused score is named, since an app's log has no use for an index."""
    name = report.get("name") if isinstance(report, dict) else None
    return f"{name[:64]}: " if isinstance(name, str) and name.isprintable() else ""
