"""A release, as the API shows it."""

from datetime import UTC, datetime

from pydantic import BaseModel, ConfigDict, Field
from sqlmodel import Session

from domain.gate import GateVerdict
from domain.shadow import ShadowVerdict
from domain.state import Approval, ReleaseState, Terms
from domain.suite import SuiteChanges
from domain.verdicts import Look
from domain.waiting import needs_a_person, waiting_for, what_staging_does
from store import captures, catalog, looks, shadow_runs, suites
from store.catalog import FoundRelease
from store.projections import served


class Serving(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    version: str | None
    candidate: str | None
    weight: float
    variants: dict[str, float] = Field(default_factory=dict, exclude_if=lambda variants: not variants)
    """While an experiment runs: each variant's weight."""


class ReleaseSummary(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    id: str
    prompt: str
    version: str
    state: ReleaseState
    weight: float
    """Its share of prod's keys, in percent."""
    paused: bool
    reason: str
    """Why it ended early or is paused."""
    needs_a_person: bool
    started_by: str
    started_at: datetime
    entered_at: datetime
    watch_until: datetime | None
    """Set while its limits are watched in prod."""


class ReleaseView(ReleaseSummary):
    waiting_for: str | None
    step: int | None
    terms: Terms
    gate: GateVerdict | None
    suite_changes: SuiteChanges | None
    """Since the suite that the stable version passed."""
    approvals: tuple[Approval, ...]
    missing_approvals: int
    missing_approvers: list[str]
    staging: str | None
    """What staging does for it, once it has got there."""
    shadow: ShadowVerdict | None
    look: Look | None
    prod: Serving
    """What prod serves now."""


def summary_of(found: FoundRelease) -> ReleaseSummary:
    release = found.release
    derived = {"prompt": found.prompt, "weight": release.weight, "needs_a_person": needs_a_person(release)}
    return ReleaseSummary.model_validate(dict(release) | derived)


def view_of(session: Session, release_id: str) -> ReleaseView:
    prompt, release = found = catalog.release(session, release_id)
    look, terms, state = looks.newest(session, release), release.terms, catalog.prompt(session, prompt)
    inputs = (
        (captures.count(session, prompt, "prod"), shadow_runs.count(session, release.id))
        if release.awaits_shadow
        else (0, 0)
    )
    return ReleaseView(
        **dict(summary_of(found)),
        waiting_for=waiting_for(release, look, datetime.now(UTC), *inputs, experiment=state.open_experiment),
        step=release.step,
        terms=terms,
        gate=release.gate,
        suite_changes=suite_changes(session, terms),
        approvals=release.approvals,
        missing_approvals=release.missing_approvals,
        missing_approvers=release.missing_approvers,
        staging=what_staging_does(release) if release.staged else None,
        shadow=release.shadow,
        look=look,
        prod=Serving(**served(state.pin("prod"))),
    )


def suite_changes(session: Session, terms: Terms) -> SuiteChanges | None:
    return suites.changes(session, terms.previous_suite, terms.suite.hash) if terms.previous_suite else None
