"""Builds the summary and the full view of a release."""

from datetime import datetime

from pydantic import BaseModel, ConfigDict, Field
from sqlmodel import Session

from application.views import agreement, arms
from application.views.agreement import Agreement
from application.views.attempts import AttemptStatus, attempt_status
from application.views.grading import GradingStatus, grading_status, with_grading_problem
from application.views.guarding import Guards, GuardStatus, guard_status, waiting_for_guards
from application.views.older_clients import OlderClients, for_release
from application.views.outputs_withheld import OutputsWithheld, outputs_withheld
from domain.analysis import blindness
from domain.evals.gate import GateVerdict
from domain.evals.suite import SuiteChanges
from domain.lifecycle.state import Approval, ReleaseState, Terms
from domain.lifecycle.status_text import StatusDetails, needs_a_person, waiting_for, what_staging_does
from domain.rollout.canary_verdicts import CanaryAnalysis
from domain.rollout.shadow import ShadowVerdict
from store.analysis import history, observations
from store.db import clock
from store.evals import shadow_results
from store.eventlog.projections import served
from store.registry import catalog, suites
from store.registry.catalog import FoundRelease
from store.traffic import captures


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


class ReleaseSummary(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    id: str
    prompt: str
    version: str
    state: ReleaseState
    weight: float
    """The release's share of prod's keys, in percent."""
    paused: bool
    reason: str
    """Why the release ended early or is paused."""
    needs_a_person: bool
    started_by: str
    started_at: datetime
    entered_at: datetime
    watch_until: datetime | None
    """Set while its limits are watched in prod."""


class ReleaseView(AttemptStatus, GuardStatus, ReleaseSummary):
    waiting_for: str | None
    step: int | None
    terms: Terms
    gate: GateVerdict | None
    suite_changes: SuiteChanges | None
    """The changes since the suite that the stable version passed."""
    earlier_rollback: EarlierRollback | None
    outputs_withheld: OutputsWithheld | None = None
    """Set when the policy captures outputs, and apps that were seen in the last day send none."""
    older_clients: OlderClients | None = None
    """Set when apps that were seen in the last day lack features that the release needs."""
    approvals: tuple[Approval, ...]
    missing_approvals: int
    missing_approvers: list[str]
    staging: str | None
    """What staging does for the release, once the release has reached staging."""
    shadow: ShadowVerdict | None
    look: CanaryAnalysis | None
    arm_calls: list[arms.ArmCalls]
    agreement: list[Agreement]
    blind: str | None
    """Set when no guard can stop a version that answers worse: why, and what to add to the policy."""
    grading: GradingStatus | None
    """Null if no metric has a check."""
    prod: Serving
    """What prod serves now."""


def summary_of(found: FoundRelease) -> ReleaseSummary:
    release = found.release
    derived = {"prompt": found.prompt, "weight": release.weight, "needs_a_person": needs_a_person(release)}
    return ReleaseSummary.model_validate(dict(release) | derived)


def view_of(session: Session, release_id: str, guards: Guards) -> ReleaseView:
    prompt, release = found = catalog.release(session, release_id)
    analysis, terms, state = history.newest(session, release), release.terms, catalog.prompt(session, prompt)
    guarding = guards.get(release.id) if release.state == "canary" else None
    awaits_gate = release.state == "eval" and release.gate is None
    grading = grading_status(session, prompt, release)
    return ReleaseView(
        **dict(attempt_status(session, release.id, awaits_gate, release.needs_a_workflow)),
        **dict(summary_of(found)),
        **dict(guard_status(session, release.id, guarding)),
        waiting_for=waiting_for_guards(guarding)
        or with_grading_problem(
            waiting_for(release, clock.now(session), _status_details(session, found, analysis), state.open_experiment),
            grading,
        ),
        step=release.step,
        terms=terms,
        gate=release.gate,
        suite_changes=suite_changes(session, terms),
        earlier_rollback=earlier_rollback(session, prompt, release.version, release.started_at),
        outputs_withheld=outputs_withheld(session, state, terms.policy) if release.is_open else None,
        older_clients=for_release(session, state, release),
        approvals=release.approvals,
        missing_approvals=release.missing_approvals,
        missing_approvers=release.missing_approvers,
        staging=what_staging_does(release) if release.staged else None,
        shadow=release.shadow,
        look=analysis,
        arm_calls=arms.of_release(session, release),
        agreement=agreement.of_release(session, release),
        blind=blindness.of_release(terms),
        grading=grading,
        prod=Serving(**served(state.pin("prod"))),
    )


def _status_details(session: Session, found: FoundRelease, analysis: CanaryAnalysis | None) -> StatusDetails:
    prompt, release = found
    if release.awaits_shadow:
        return StatusDetails(
            analysis, captures.count(session, prompt, "prod"), shadow_results.count(session, release.id)
        )
    if release.state == "canary" and analysis is not None and analysis.lacks_a_metric:
        return StatusDetails(analysis, undeclared_score=observations.undeclared_score(session, release))
    return StatusDetails(analysis)


def earlier_rollback(session: Session, prompt: str, version: str, before: datetime) -> EarlierRollback | None:
    ended = catalog.last_rollback(session, prompt, version, before)
    return EarlierRollback(release=ended.id, at=ended.entered_at, reason=ended.reason) if ended else None


def suite_changes(session: Session, terms: Terms) -> SuiteChanges | None:
    return suites.changes(session, terms.previous_suite, terms.suite.hash) if terms.previous_suite else None
