"""What needs me, what is under way, and every prompt."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

from fastapi import Response

from api.web.pages import PAGE, PageNumber, page, page_router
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

SHOWN = 8
"""Of the reviews, the rollouts and the experiments. The rest are a link away."""


@dataclass(frozen=True)
class Ask:
    """A review that someone waits for."""

    link: str
    prompt: str
    subject: ReviewedVersion
    by: str
    at: datetime


@router.get("/")
async def home(visit: Visit, q: str = "", after: PromptName | None = None) -> Response:
    context = visit.context
    listed = await prompts.list_prompts(context, search=q.strip(), after=after, limit=PAGE + 1)
    running = await releases.open_releases(context)
    trials = await experiments.open_experiments(context)
    reviews = [one for one in _asks(running, trials) if not why_not_approve(visit, one.prompt, one.subject)]
    mine = {ask.subject.id for ask in reviews}
    others = [release.id for _, release in running if release.id not in mine]
    return await page(
        visit,
        "home.html",
        q=q,
        after=after,
        prompts=listed[:PAGE],
        next=listed[PAGE - 1].name if len(listed) > PAGE else None,
        on_trial=_on_trial(visit, running, trials),
        reviews=sorted(reviews, key=lambda ask: ask.at)[:SHOWN],
        rollouts=[await releases.get_release(context, release) for release in others[:SHOWN]],
        experiments=[
            (summary_of(f), experiment_waiting_for(f.experiment, context.stamp()["at"])) for f in trials[:SHOWN]
        ],
        counts={"reviews": len(reviews), "rollouts": len(others), "experiments": len(trials)},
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
    found = (await releases.list_releases(visit.context, prompt, states, number * PAGE + 1))[(number - 1) * PAGE :]
    chosen, more = {"prompt": prompt, "state": state, "under_way": under_way}, len(found) > PAGE
    return await page(visit, "releases.html", releases=found[:PAGE], more=more, number=number, chosen=chosen)


def _asks(running: list[FoundRelease], trials: list[FoundExperiment]) -> Iterator[Ask]:
    for name, release in running:
        if release.state == "review" and not release.is_approved:
            yield Ask(f"/releases/{release.id}/review", name, release, release.started_by, release.started_at)
    for name, trial in trials:
        for variant in trial.remaining:
            if trial.state == "review" and not variant.is_approved:
                yield Ask(f"/variants/{variant.id}/review", name, variant, trial.started_by, trial.started_at)


def _on_trial(
    visit: Visitor, running: list[FoundRelease], trials: list[FoundExperiment]
) -> dict[str, dict[str, float]]:
    """What prod serves beside each prompt's stable version, with the weights."""
    canaries = {name: {release.version: release.weight} for name, release in running if release.state == "canary"}
    splits = {
        name: {v.version: v.weight for v in trial.remaining} for name, trial in trials if trial.state == "running"
    }
    return {name: weights for name, weights in (canaries | splits).items() if visit.context.caller.covers(name, "prod")}
