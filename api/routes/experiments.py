"""Routes for experiments. In a path, a prompt's name stands for its newest experiment."""

from typing import Annotated

from fastapi import APIRouter, Query

from api.dependencies import URGENT, AsAdmin, AsAuthor, AsReviewer, AsViewer
from application import experiments
from application.experiments import ExperimentStop, NewExperiment, VariantReview, VariantWaiver
from application.views.experiment import ExperimentSummary, ExperimentView
from domain.common.names import PromptName
from domain.lifecycle.state import ExperimentState

router = APIRouter(prefix="/v1/experiments", tags=["experiments"])
_DEFAULT_REVIEW, _DEFAULT_STOP = VariantReview(), ExperimentStop()


@router.post("", status_code=201)
async def start_experiment(context: AsAuthor, body: NewExperiment) -> ExperimentView:
    """No variant has traffic until it has passed the gate and the review that a release would need."""
    return await experiments.start_experiment(context, body)


@router.get("")
async def list_experiments(
    context: AsViewer,
    prompt: PromptName | None = None,
    state: Annotated[list[ExperimentState] | None, Query()] = None,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
) -> list[ExperimentSummary]:
    """Experiments, newest first. `state=review` gives those with variants to approve."""
    return await experiments.list_experiments(context, prompt, state, limit)


@router.get("/{experiment:path}")
async def get_experiment(context: AsViewer, experiment: str) -> ExperimentView:
    return await experiments.get_experiment(context, experiment)


@router.post("/{experiment:path}/approve", dependencies=URGENT)
async def approve_variant(
    context: AsReviewer, experiment: str, body: VariantReview = _DEFAULT_REVIEW
) -> ExperimentView:
    return await experiments.approve_variant(context, experiment, body)


@router.post("/{experiment:path}/reject", dependencies=URGENT)
async def reject_variant(context: AsReviewer, experiment: str, body: VariantReview = _DEFAULT_REVIEW) -> ExperimentView:
    """Rejects one variant. The other variants continue."""
    return await experiments.reject_variant(context, experiment, body)


@router.post("/{experiment:path}/waive", dependencies=URGENT)
async def waive_variant_approver(context: AsAdmin, experiment: str, body: VariantWaiver) -> ExperimentView:
    """Waives a named approver. The required number of approvals stays the same."""
    return await experiments.waive_variant_approver(context, experiment, body)


@router.post("/{experiment:path}/stop", dependencies=URGENT)
async def stop_experiment(context: AsAuthor, experiment: str, body: ExperimentStop = _DEFAULT_STOP) -> ExperimentView:
    """Sends every key back to the control. Stopping needs no worker, and repeating the request is harmless."""
    return await experiments.stop_experiment(context, experiment, body)
