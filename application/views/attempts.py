"""The fields of a release's or an experiment's status that say whether its step is queued or failing."""

from datetime import datetime

from pydantic import BaseModel, ConfigDict
from sqlmodel import Session

from store import step_attempts


class StepFailure(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    step: str
    cause: str
    """The error's type, with its message only where that cannot quote a user or a model."""
    at: datetime
    attempts: int
    """How many attempts in a row have failed."""
    retrying: bool


class AttemptStatus(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    gate_queued: bool
    """The gate waits for a worker with a free slot."""
    last_failure: StepFailure | None
    """The last crash of a step that is being retried, or that ended its stage. Progress clears it."""


def attempt_status(session: Session, subject: str, awaits_gate: bool, has_workflow: bool) -> AttemptStatus:
    rows = step_attempts.of_subject(session, subject)
    failures = (
        StepFailure(
            step=row.step, cause=row.cause, at=row.at, attempts=row.failures, retrying=has_workflow and not row.gave_up
        )
        for row in rows
        if row.cause
    )
    has_begun = any(row.step == "gate" for row in rows)
    return AttemptStatus(gate_queued=awaits_gate and not has_begun, last_failure=next(failures, None))
