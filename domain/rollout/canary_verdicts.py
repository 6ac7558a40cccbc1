"""What the canary's judge concluded, with its evidence."""

from typing import Literal

from domain.common.value import Value
from domain.traffic.metrics import Guard

Verdict = Literal["breach", "inconclusive", "waiting", "clear"]


class Arm(Value):
    keys: int = 0
    mean: float | None = None


class GuardVerdict(Value):
    guard: Guard
    verdict: Verdict
    candidate: Arm = Arm()
    stable: Arm = Arm()
    difference: float | None = None
    """Candidate minus stable, or minus the limit, in the metric's own unit."""
    interval: tuple[float, float] | None = None
    """95% for the difference, at this one look. It describes; `evidence` decides."""
    is_rate: bool = False
    """Whether the metric runs from 0 to 1, and so reads as a percentage."""
    evidence: float = 0
    threshold: float
    summary: str


class CanaryAnalysis(Value):
    """One look at a canary's data."""

    step: int
    """From 0. The watch comes after the canary's last step."""
    verdict: Verdict
    summary: str
    guards: tuple[GuardVerdict, ...] = ()
    keys_reached: int = 0
    """Keys that have reported a call on the candidate, over all steps."""

    @property
    def lacks_a_metric(self) -> bool:
        """Whether it waits for a guard that has no data from either arm."""
        waiting = (found for found in self.guards if found.verdict == "waiting" and not found.guard.report_only)
        return any(not (found.candidate.keys or found.stable.keys) for found in waiting)
