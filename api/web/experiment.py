"""Pages to start an experiment, review its variants and read its results."""

from typing import Annotated, Any, Literal

from fastapi import Path, Response

from api.web import review
from api.web.pages import PAGE_SIZE, PageNumber, page, page_router, redirect
from api.web.session import Visit, Visitor, validated
from application import audit_log, experiments, pins, policies, versions
from domain.common.errors import Invalid, NotFound, Refused
from domain.common.names import PromptName
from domain.lifecycle import commands
from domain.lifecycle.events import VariantRejected
from domain.rollout.experiment_design import MAX_VARIANTS
from domain.traffic.metrics import BUILT_IN_METRICS

router = page_router()

Id = Annotated[str, Path(alias="id", max_length=128)]


@router.get("/experiments")
async def list_experiments(visit: Visit, prompt: PromptName | None = None, number: PageNumber = 1) -> Response:
    found = (await experiments.list_experiments(visit.context, prompt, limit=number * PAGE_SIZE + 1))[
        (number - 1) * PAGE_SIZE :
    ]
    more = len(found) > PAGE_SIZE
    return await page(visit, "experiments.html", experiments=found[:PAGE_SIZE], more=more, number=number, prompt=prompt)


@router.get("/experiments/{id}")
async def experiment_page(visit: Visit, experiment: Id) -> Response:
    return await _experiment(visit, experiment)


@router.post("/experiments/{id}/{verb}")
async def stop(visit: Visit, experiment: Id, verb: Literal["stop", "release"]) -> Response:
    try:
        body = validated(experiments.ExperimentStop, reason=visit.reason, release=verb == "release")
        view = await experiments.stop_experiment(visit.context, experiment, body)
    except Refused as refusal:
        return await _experiment(visit, experiment, refusal)
    return redirect(f"/releases/{view.release}" if view.release else f"/experiments/{view.id}")


@router.get("/new-experiment/{name:path}")
async def design_page(visit: Visit, name: PromptName) -> Response:
    return await _design(visit, name)


@router.post("/new-experiment/{name:path}")
async def start(visit: Visit, name: PromptName) -> Response:
    form = visit.form
    variants = [f"{name}@{key.removeprefix('variant.')}" for key in form if key.startswith("variant.")]
    design = {key: form.get(key, "") for key in ("metric", "min_duration", "max_duration", "reason")}
    try:
        if not variants:
            raise Invalid("Choose at least one version to compare with prod's.")
        weights = form.get("weight", "").replace("%", "").split()
        body = validated(experiments.NewExperiment, variants=variants, weights=weights, **design)
        return redirect(f"/experiments/{(await experiments.start_experiment(visit.context, body)).id}")
    except Refused as refusal:
        return await _design(visit, name, refusal)


@router.get("/variants/{id}/review")
async def variant_review_page(visit: Visit, variant: Id) -> Response:
    return await review.review_page(visit, await _variant(visit, variant))


@router.get("/variants/{id}/cases")
async def variant_cases_page(visit: Visit, variant: Id, case_filter: review.CaseFilterQuery) -> Response:
    return await review.cases_page(visit, await _variant(visit, variant), case_filter)


@router.post("/variants/{id}/{verb}")
async def decide(visit: Visit, variant: Id, verb: Literal["approve", "reject"]) -> Response:
    experiment, version = variant.partition(".")[0], (await _variant(visit, variant)).subject.version
    act = experiments.approve_variant if verb == "approve" else experiments.reject_variant
    try:
        body = validated(experiments.VariantReview, version=version, reason=visit.reason)
        await act(visit.context, experiment, body)
    except Refused as refusal:
        return await review.review_page(visit, await _variant(visit, variant), refusal)
    return redirect(f"/experiments/{experiment}")


async def _experiment(visit: Visitor, experiment: str, refusal: Refused | None = None) -> Response:
    view = await experiments.get_experiment(visit.context, experiment)
    obstacle = visit.context.why_forbidden(
        view.prompt, commands.StopExperiment(**visit.context.stamp(), experiment=view.id)
    )
    arms = {arm.version: arm for arm in view.results.arms} if view.results else {}
    return await page(visit, "experiment.html", refusal, experiment=view, arms=arms, obstacle=obstacle)


async def _design(visit: Visitor, name: str, refusal: Refused | None = None) -> Response:
    context = visit.context
    context.caller.require("author")
    control = next((pin.version for pin in await pins.list_pins(context, name) if pin.env == "prod"), None)
    every = reversed(await versions.list_versions(context, name))
    eligible = [version for version in every if version.suite and not version.deprecated and version.version != control]
    metrics = list((await policies.get_policy(context, name)).metrics | BUILT_IN_METRICS)
    values: dict[str, Any] = {"control": control, "versions": eligible[: 2 * MAX_VARIANTS], "metrics": metrics}
    return await page(visit, "design.html", refusal, name=name, **values)


async def _variant(visit: Visitor, variant_id: str) -> review.ReviewTarget:
    context = visit.context
    prompt, found = await experiments.find_experiment(context, variant_id.partition(".")[0])
    experiment = await experiments.get_experiment(context, found.id)
    if (variant := next((variant for variant in experiment.variants if variant.id == variant_id), None)) is None:
        raise NotFound(f"There is no variant {variant_id}.")
    rejecting = commands.RejectVariant(**context.stamp(), experiment=found.id)
    history = await audit_log.history_of(context, prompt, found.id)
    return review.ReviewTarget(
        prompt,
        variant,
        f"/variants/{variant.id}",
        {
            "frame": "variant.html",
            "experiment": experiment,
            "is_open": variant.state in ("eval", "review", "approved"),
            "obstacles": {"reject": visit.context.why_forbidden(prompt, rejecting)},
            "ending": next(
                (
                    e._asdict()
                    for e in history
                    if isinstance(e.event, VariantRejected) and e.event.version == variant.version
                ),
                None,
            ),
        },
    )
