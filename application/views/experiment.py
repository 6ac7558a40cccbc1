"""Builds the summary and the full view of an experiment."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict
from sqlmodel import Session

from application.views import agreement, arms
from application.views.attempts import AttemptStatus, attempt_status
from application.views.grading import grading_status, with_grading_problem
from application.views.guarding import Guards, guard_status, waiting_for_guards
from application.views.older_clients import for_experiment
from application.views.outputs_withheld import outputs_withheld
from application.views.rollout import EarlierRollback, RolloutStatus, Serving, earlier_rollback, suite_changes
from domain.analysis import blindness
from domain.evals.gate import GateVerdict
from domain.evals.suite import SuiteChanges
from domain.lifecycle.state import Approval, Experiment, ExperimentState, Terms, Variant, VariantEnding
from domain.lifecycle.status_text import experiment_waiting_for
from domain.rollout.experiment_design import Answer, Design, Results
from store.analysis.experiment_results import results_of
from store.db import clock
from store.eventlog.projections import served
from store.registry import catalog, experiments
from store.registry.experiments import FoundExperiment

VariantState = Literal["eval", "review", "approved", "live", "ended"] | VariantEnding


class VariantSummary(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    id: str
    """`/v1/reports/ID` has its gate's report."""
    version: str
    weight: float
    """The variant's share of prod's keys while live, in percent."""
    state: VariantState
    """In `review`, the variant waits for a person."""
    reason: str
    """Why the variant was dropped."""
    missing_approvals: int
    missing_approvers: list[str]


class VariantView(VariantSummary):
    terms: Terms
    gate: GateVerdict | None
    suite_changes: SuiteChanges | None
    """The changes since the suite that the control passed."""
    earlier_rollback: EarlierRollback | None
    approvals: tuple[Approval, ...]
    blind: str | None
    """The same as the experiment's."""


class _ExperimentFields(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    id: str
    prompt: str
    state: ExperimentState
    reason: str
    """Why the experiment ended."""
    control: str
    control_weight: float
    design: Design
    needs_a_person: bool
    started_by: str
    started_at: datetime
    entered_at: datetime
    live_at: datetime | None
    deadline: datetime | None
    """When its review expires, or its planned end."""


class ExperimentSummary(_ExperimentFields):
    variants: list[VariantSummary]
    answer: Answer | None
    """Set once the results are in the log."""
    winner: str | None


class ExperimentView(RolloutStatus, _ExperimentFields):
    variants: list[VariantView]
    results: Results | None
    """Null before the experiment goes live, and while its analysis is failing."""
    release: str | None = None
    """The new release's id, in the response to a stop that released the winner."""


def summary_of(found: FoundExperiment) -> ExperimentSummary:
    experiment, results = found.experiment, found.experiment.results
    return ExperimentSummary(
        **dict(_experiment_fields(found)),
        variants=[_variant(experiment, variant) for variant in experiment.variants],
        answer=results.answer if results else None,
        winner=results.winner if results else None,
    )


def view_of(session: Session, experiment_id: str, guards: Guards) -> ExperimentView:
    prompt, experiment = found = experiments.find(session, experiment_id)
    now, state = clock.now(session), catalog.prompt(session, prompt)
    variants = [
        VariantView(
            **dict(_variant(experiment, variant)),
            terms=variant.terms,
            gate=variant.gate,
            suite_changes=suite_changes(session, variant.terms),
            earlier_rollback=earlier_rollback(session, prompt, variant.version, experiment.started_at),
            approvals=variant.approvals,
            blind=blindness.of_experiment(experiment),
        )
        for variant in experiment.variants
    ]
    guarding = guards.get(experiment.id) if experiment.state == "running" else None
    awaits_gate = experiment.state == "eval" and any(variant.gate is None for variant in experiment.remaining)
    attempts = attempt_status(session, experiment.id, awaits_gate, experiment.needs_a_workflow)
    grading = grading_status(session, prompt, experiment)
    return ExperimentView(
        **dict(attempts),
        **dict(guard_status(session, experiment.id, guarding)),
        **dict(_experiment_fields(found)),
        variants=variants,
        waiting_for=waiting_for_guards(guarding)
        or with_grading_problem(experiment_waiting_for(experiment, now), grading),
        # An analysis that crashes in a worker would crash here too, and hide the failure.
        results=experiment.results if _analysis_is_failing(attempts) else results_of(session, experiment, now),
        arm_calls=arms.of_experiment(session, experiment),
        agreement=agreement.of_experiment(session, experiment),
        blind=blindness.of_experiment(experiment),
        grading=grading,
        prod=Serving(**served(state.pin("prod"))),
        outputs_withheld=outputs_withheld(session, state, experiment.policy) if experiment.is_open else None,
        older_clients=for_experiment(session, state, experiment),
    )


def _analysis_is_failing(attempts: AttemptStatus) -> bool:
    return attempts.last_failure is not None and attempts.last_failure.step in ("analysis", "conclusion")


def _experiment_fields(found: FoundExperiment) -> _ExperimentFields:
    prompt, experiment = found
    derived = {
        "prompt": prompt,
        "control_weight": experiment.control_weight,
        "needs_a_person": any(_state(experiment, variant) == "review" for variant in experiment.variants),
        "deadline": experiment.deadline if experiment.state in ("review", "running") else None,
    }
    return _ExperimentFields.model_validate(dict(experiment) | derived)


def _variant(experiment: Experiment, variant: Variant) -> VariantSummary:
    missing = {"missing_approvals": variant.missing_approvals, "missing_approvers": variant.missing_approvers}
    return VariantSummary.model_validate(dict(variant) | missing | {"state": _state(experiment, variant)})


def _state(experiment: Experiment, variant: Variant) -> VariantState:
    if variant.ending is not None:
        return variant.ending
    match experiment.state:
        case "eval":
            return "eval"
        case "review":
            return "approved" if variant.is_approved else "review"
        case "running":
            return "live"
        case _:
            return "ended"
