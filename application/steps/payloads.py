"""What workflows send to their steps, and get back. Temporal stores these, so fields keep their names."""

from dataclasses import dataclass
from datetime import timedelta

from domain.lifecycle.progress import Progress
from domain.lifecycle.state import ExperimentState, ReleaseState

State = ReleaseState | ExperimentState

POLLING_WINDOW = timedelta(hours=1)
"""The longest that a polling step runs, or a workflow sleeps between two of them."""


@dataclass(frozen=True)
class WorkflowKey:
    """Identifies a release or an experiment."""

    prompt: str
    id: str


@dataclass(frozen=True)
class WorkflowInput(WorkflowKey):
    shown: Progress | None = None
    """What the workflow shows in Temporal. A polling step returns as soon as the log says something else."""
    analysis_seconds: float = 0
    """How long the last analysis took, so that an analysis as slow as that is not taken for hung."""


@dataclass(frozen=True)
class StepResult:
    """Where the log has a release or an experiment after a step."""

    state: State
    wake_in: float | None = None
    """Seconds until the passing of time alone could change the state."""
    has_work: bool = True
    """False when no shadow run, canary or watch is going on."""
    asleep: bool = False
    """The analysis is idle, so the workflow should wait for a signal or for `wake_in`."""
    progress: Progress | None = None
    """For display only. None in histories written by 0.1.0."""
    needs_models: bool = False
    """The step's next run will spend on models, so it belongs on the model queue."""
    analysis_seconds: float = 0

    def has_work_in(self, state: State) -> bool:
        return self.state == state and self.has_work
