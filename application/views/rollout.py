"""Holds the parts of a status that releases and experiments share."""

from datetime import datetime

from pydantic import BaseModel, ConfigDict, Field
from sqlmodel import Session

from application.views.agreement import Agreement
from application.views.arms import ArmCalls
from application.views.attempts import AttemptStatus
from application.views.grading import GradingStatus
from application.views.guarding import GuardStatus
from application.views.older_clients import OlderClients
from application.views.outputs_withheld import OutputsWithheld
from domain.evals.suite import SuiteChanges
from domain.lifecycle.state import Terms
from store.registry import catalog, suites


class Serving(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    version: str | None
    candidate: str | None
    weight: float
    variants: dict[str, float] = Field(default_factory=dict, exclude_if=lambda variants: not variants)
    """While an experiment runs: each variant's weight."""


class EarlierRollback(BaseModel):
    """How an earlier release of the same version ended."""

    release: str
    at: datetime
    reason: str


class RolloutStatus(AttemptStatus, GuardStatus):
    model_config = ConfigDict(use_attribute_docstrings=True)

    waiting_for: str | None
    prod: Serving
    """What prod serves now."""
    arm_calls: list[ArmCalls]
    agreement: list[Agreement]
    blind: str | None
    """Set when no guard can stop a version that answers worse: why, and what to add to the policy."""
    grading: GradingStatus | None
    """Null if no metric has a check."""
    outputs_withheld: OutputsWithheld | None = None
    """Set when the policy captures outputs, and apps that were seen in the last day send none."""
    older_clients: OlderClients | None = None
    """Set when apps that were seen in the last day lack features that a new version needs."""


def earlier_rollback(session: Session, prompt: str, version: str, before: datetime) -> EarlierRollback | None:
    ended = catalog.last_rollback(session, prompt, version, before)
    return EarlierRollback(release=ended.id, at=ended.entered_at, reason=ended.reason) if ended else None


def suite_changes(session: Session, terms: Terms) -> SuiteChanges | None:
    return suites.changes(session, terms.previous_suite, terms.suite.hash) if terms.previous_suite else None
