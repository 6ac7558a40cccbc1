"""Builds the summary and the full view of a release."""

from datetime import datetime

from pydantic import BaseModel, ConfigDict
from sqlmodel import Session

from application.views import agreement, arms
from application.views.attempts import attempt_status
from application.views.grading import grading_status, with_grading_problem
from application.views.guarding import Guards, guard_status, waiting_for_guards
from application.views.older_clients import for_release
from application.views.outputs_withheld import outputs_withheld
from application.views.rollout import EarlierRollback, RolloutStatus, Serving, earlier_rollback, suite_changes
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
from store.registry import catalog
from store.registry.catalog import FoundRelease
from store.traffic import captures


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


class ReleaseView(RolloutStatus, ReleaseSummary):
    step: int | None
    terms: Terms
    gate: GateVerdict | None
    suite_changes: SuiteChanges | None
    """The changes since the suite that the stable version passed."""
    earlier_rollback: EarlierRollback | None
    approvals: tuple[Approval, ...]
    missing_approvals: int
    missing_approvers: list[str]
    staging: str | None
    """What staging does for the release, once the release has reached staging."""
    shadow: ShadowVerdict | None
    look: CanaryAnalysis | None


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
    awaited = waiting_for(release, clock.now(session), _status_details(session, found, analysis), state.open_experiment)
    return ReleaseView(
        **dict(attempt_status(session, release.id, awaits_gate, release.needs_a_workflow)),
        **dict(summary_of(found)),
        **dict(guard_status(session, release.id, guarding)),
        waiting_for=waiting_for_guards(guarding) or with_grading_problem(awaited, grading),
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
