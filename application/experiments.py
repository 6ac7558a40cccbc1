"""Starts, reviews, stops and reads experiments. A prompt's name stands for its newest experiment."""

import secrets
from typing import Annotated, Any, get_args

from pydantic import Field

from application.context import Context
from application.releases import Why, new_release_id
from application.views.experiment import ExperimentSummary, ExperimentView, summary_of, view_of
from domain.common.errors import Invalid
from domain.common.names import Actor, check_prompt_name
from domain.common.version_numbers import Number
from domain.lifecycle import commands
from domain.lifecycle.events import ExperimentStarted, ReleaseStarted
from domain.lifecycle.state import ExperimentStage, ExperimentState
from domain.rollout.experiment_design import MAX_VARIANTS, Design
from store.analysis.experiment_results import results_of
from store.registry import experiments
from store.registry.experiments import ID_PREFIX, FoundExperiment


class NewExperiment(Design, Why):
    variants: tuple[str, ...] = Field(min_length=1, max_length=MAX_VARIANTS)
    """Refs to versions of one prompt. The control is what prod serves."""
    weights: tuple[Annotated[float, Field(ge=0.01, le=100)], ...] = Field((), max_length=MAX_VARIANTS)
    """Percent of keys: one per variant, or one for all. The control has the rest. An even split when left out."""
    on_behalf_of: Actor | None = None
    """Someone else who may not approve its variants."""


class VariantReview(Why):
    version: Number | None = None
    """The variant's version. Optional when the experiment has only one variant."""


class VariantWaiver(VariantReview):
    approver: Actor


class ExperimentStop(Why):
    release: bool = False
    """Also start a release of the winner. If no variant has won, nothing is changed."""
    on_behalf_of: Actor | None = None
    """Someone else who may not approve that release."""


async def start_experiment(context: Context, body: NewExperiment) -> ExperimentView:
    named = [await context.version(ref) for ref in body.variants]
    prompt, *others = dict.fromkeys(name for name, _ in named)
    if others:
        raise Invalid(f"An experiment compares versions of one prompt, and these are of {prompt} and {others[0]}.")
    command = commands.StartExperiment(
        **context.stamp(),
        experiment=ID_PREFIX + secrets.token_hex(8),
        versions=tuple(version.number for _, version in named),
        weights=body.weights,
        design=Design(**{name: getattr(body, name) for name in Design.model_fields}),
        on_behalf_of=body.on_behalf_of,
        reason=body.reason,
    )
    # A repeated request returns the first request's events, and therefore the first request's id.
    started = next(e for e in (await context.execute(prompt, command)).events if isinstance(e, ExperimentStarted))
    return await _view(context, started.experiment)


async def list_experiments(
    context: Context, prompt: str | None = None, state: list[ExperimentState] | None = None, limit: int = 100
) -> list[ExperimentSummary]:
    if prompt is not None:
        context.caller.require_prompt(prompt)
    found = await context.database.read(experiments.newest, prompt, state or (), limit, context.caller.prefix)
    return [summary_of(experiment) for experiment in found]


async def get_experiment(context: Context, experiment: str) -> ExperimentView:
    return await _view(context, (await find_experiment(context, experiment)).experiment.id)


async def approve_variant(context: Context, experiment: str, body: VariantReview) -> ExperimentView:
    return await _review(context, experiment, commands.ApproveVariant, body)


async def reject_variant(context: Context, experiment: str, body: VariantReview) -> ExperimentView:
    return await _review(context, experiment, commands.RejectVariant, body)


async def waive_variant_approver(context: Context, experiment: str, body: VariantWaiver) -> ExperimentView:
    return await _review(context, experiment, commands.WaiveVariantApprover, body)


async def stop_experiment(context: Context, experiment: str, body: ExperimentStop) -> ExperimentView:
    (prompt, found), stamp = await find_experiment(context, experiment), context.stamp()
    command: commands.Command = commands.StopExperiment(**stamp, experiment=found.id, reason=body.reason)
    if body.release:
        command = commands.ReleaseWinner(
            **stamp,
            experiment=found.id,
            results=await context.database.read(results_of, found, stamp["at"]),
            release=new_release_id(),
            on_behalf_of=body.on_behalf_of,
            reason=body.reason,
        )
    events = (await context.execute(prompt, command)).events
    view = await _view(context, found.id)
    view.release = next((event.release for event in events if isinstance(event, ReleaseStarted)), None)
    return view


async def find_experiment(context: Context, id_or_prompt: str) -> FoundExperiment:
    if not check_prompt_name(id_or_prompt).startswith(ID_PREFIX):
        context.caller.require_prompt(id_or_prompt)
    found = await context.database.read(experiments.find, id_or_prompt)
    context.caller.require_prompt(found.prompt)
    return found


async def _review(
    context: Context, experiment: str, kind: type[commands.VariantCommand], body: VariantReview
) -> ExperimentView:
    prompt, found = await find_experiment(context, experiment)
    fields: dict[str, Any] = dict(body)
    await context.execute(prompt, kind(**context.stamp(), experiment=found.id, **fields))
    return await _view(context, found.id)


async def open_experiments(context: Context) -> list[FoundExperiment]:
    return await context.database.read(experiments.newest, None, get_args(ExperimentStage), None, context.caller.prefix)


async def _view(context: Context, subject_id: str) -> ExperimentView:
    return await context.database.read(view_of, subject_id, context.guards.subjects)
