"""The results of a canary analysis: the verdicts and their evidence."""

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
    """The difference's 95% interval, not corrected for repeated analyses. A breach depends only on `evidence`."""
    is_rate: bool = False
    """Whether the metric runs from 0 to 1, and so reads as a percentage."""
    evidence: float = 0
    threshold: float
    summary: str


class CanaryAnalysis(Value):
    """The result of analysing a canary's data at one point in time."""

    step: int
    """The step's index, from 0. The watch comes after the canary's last step."""
    verdict: Verdict
    summary: str
    guards: tuple[GuardVerdict, ...] = ()
    keys_reached: int = 0
    """The number of keys that have reported a call on the candidate, over all steps."""

    @property
    def lacks_a_metric(self) -> bool:
        """Whether the step waits for a guard that has no data from either arm."""
        waiting = (found for found in self.guards if found.verdict == "waiting" and not found.guard.report_only)
        return any(not (found.candidate.keys or found.stable.keys) for found in waiting)
