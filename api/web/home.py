"""The home page (pending reviews, open rollouts and experiments, and all prompts) and the list of releases."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

from fastapi import Response

from api.web.pages import PAGE_SIZE, PageNumber, page, page_router
from api.web.review import why_not_approve
from api.web.session import Visit, Visitor
from application import experiments, prompts, releases
from application.views.experiment import summary_of
from domain.common.names import PromptName
from domain.lifecycle.state import OPEN_STATES, ReleaseState, ReviewedVersion
from domain.lifecycle.status_text import experiment_waiting_for
from store.registry.catalog import FoundRelease
from store.registry.experiments import FoundExperiment

router = page_router()

ROWS_SHOWN = 8
"""How many reviews, rollouts and experiments to show, each. A link leads to the rest."""


@dataclass(frozen=True)
class PendingReview:
    """A review that someone waits for."""

    link: str
    prompt: str
    subject: ReviewedVersion
    by: str
    at: datetime


@router.get("/")
async def home(visit: Visit, q: str = "", after: PromptName | None = None) -> Response:
    context = visit.context
    listed = await prompts.list_prompts(context, search=q.strip(), after=after, limit=PAGE_SIZE + 1)
    running = await releases.open_releases(context)
    open_experiments = await experiments.open_experiments(context)
    reviews = [
        review
        for review in _pending_reviews(running, open_experiments)
        if not why_not_approve(visit, review.prompt, review.subject)
    ]
    mine = {review.subject.id for review in reviews}
    others = [release.id for _, release in running if release.id not in mine]
    return await page(
        visit,
        "home.html",
        q=q,
        after=after,
        prompts=listed[:PAGE_SIZE],
        next=listed[PAGE_SIZE - 1].name if len(listed) > PAGE_SIZE else None,
        on_trial=_on_trial(visit, running, open_experiments),
        reviews=sorted(reviews, key=lambda review: review.at)[:ROWS_SHOWN],
        rollouts=[await releases.get_release(context, release) for release in others[:ROWS_SHOWN]],
        experiments=[
            (summary_of(f), experiment_waiting_for(f.experiment, context.stamp()["at"]))
            for f in open_experiments[:ROWS_SHOWN]
        ],
        counts={"reviews": len(reviews), "rollouts": len(others), "experiments": len(open_experiments)},
    )


@router.get("/releases")
async def list_releases(
    visit: Visit,
    prompt: PromptName | None = None,
    state: ReleaseState | None = None,
    under_way: bool = False,
    number: PageNumber = 1,
) -> Response:
    states: list[ReleaseState] = [state] if state else list(OPEN_STATES) if under_way else []
    found = (await releases.list_releases(visit.context, prompt, states, number * PAGE_SIZE + 1))[
        (number - 1) * PAGE_SIZE :
    ]
    chosen, more = {"prompt": prompt, "state": state, "under_way": under_way}, len(found) > PAGE_SIZE
    return await page(visit, "releases.html", releases=found[:PAGE_SIZE], more=more, number=number, chosen=chosen)


def _pending_reviews(running: list[FoundRelease], open_experiments: list[FoundExperiment]) -> Iterator[PendingReview]:
    for name, release in running:
        if release.state == "review" and not release.is_approved:
            yield PendingReview(f"/releases/{release.id}/review", name, release, release.started_by, release.started_at)
    for name, experiment in open_experiments:
        for variant in experiment.remaining:
            if experiment.state == "review" and not variant.is_approved:
                yield PendingReview(
                    f"/variants/{variant.id}/review", name, variant, experiment.started_by, experiment.started_at
                )


def _on_trial(
    visit: Visitor, running: list[FoundRelease], open_experiments: list[FoundExperiment]
) -> dict[str, dict[str, float]]:
    """Return the versions that prod serves beside each prompt's stable version, with their weights."""
    canaries = {name: {release.version: release.weight} for name, release in running if release.state == "canary"}
    splits = {
        name: {v.version: v.weight for v in experiment.remaining}
        for name, experiment in open_experiments
        if experiment.state == "running"
    }
    return {name: weights for name, weights in (canaries | splits).items() if visit.context.caller.covers(name, "prod")}
