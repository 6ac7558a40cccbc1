"""What needs me, what is under way, and every prompt."""

from typing import Annotated

from fastapi import Query, Response

from api.routes import prompts, releases
from api.web.pages import page, page_router
from api.web.review import why_not_approve
from api.web.visits import Visit
from domain.names import PromptName
from domain.state import OPEN_STATES, ReleaseState
from domain.waiting import needs_a_person
from store import catalog

router = page_router()

PAGE = 50
SHOWN = 8
"""Of the reviews, and of the rollouts. The rest are a link away."""


@router.get("/")
async def home(visit: Visit, q: str = "", after: PromptName | None = None) -> Response:
    context = visit.context
    listed = await prompts.list_prompts(context, search=q.strip(), after=after, limit=PAGE + 1)
    running = await context.database.read(catalog.releases, None, OPEN_STATES, None, context.caller.prefix)
    mine = [
        found.release.id
        for found in reversed(running)
        if found.release.state == "review" and needs_a_person(found.release) and not why_not_approve(visit, *found)
    ]
    others = [found.release.id for found in running if found.release.id not in set(mine)]
    return await page(
        visit,
        "home.html",
        q=q,
        after=after,
        prompts=listed[:PAGE],
        next=listed[PAGE - 1].name if len(listed) > PAGE else None,
        candidates={name: r for name, r in running if r.state == "canary" and context.caller.covers(name, "prod")},
        reviews=[await releases.get_release(context, release) for release in mine[:SHOWN]],
        review_count=len(mine),
        rollouts=[await releases.get_release(context, release) for release in others[:SHOWN]],
        rollout_count=len(others),
    )


@router.get("/releases")
async def list_releases(
    visit: Visit,
    prompt: PromptName | None = None,
    state: ReleaseState | None = None,
    under_way: bool = False,
    number: Annotated[int, Query(alias="page", ge=1, le=200)] = 1,
) -> Response:
    states: list[ReleaseState] = [state] if state else list(OPEN_STATES) if under_way else []
    found = (await releases.list_releases(visit.context, prompt, states, number * PAGE + 1))[(number - 1) * PAGE :]
    chosen = {"prompt": prompt, "state": state, "under_way": under_way}
    return await page(
        visit, "releases.html", releases=found[:PAGE], more=len(found) > PAGE, number=number, chosen=chosen
    )
