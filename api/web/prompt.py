"""Pages for a prompt and its versions, with the forms that release and roll back."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Response

from api.web.metrics import metrics_of
from api.web.pages import PageNumber, page, page_router, redirect
from api.web.session import Visit, Visitor, validated
from api.web.version_diff import compared
from application import experiments, pins, policies, releases, versions
from domain.common.errors import Refused
from domain.common.names import ENVS, PromptName

router = page_router()

VERSIONS_PER_PAGE = 15
RELEASES_SHOWN = 5


@dataclass(frozen=True)
class PromptPageQuery:
    number: PageNumber = 1
    """Which page of versions."""
    metric: str = ""
    since: str | None = None


# A name may hold slashes and be any word, so it always comes last in an address.
@router.get("/prompts/{name:path}")
async def prompt_page(visit: Visit, name: PromptName, query: Annotated[PromptPageQuery, Depends()]) -> Response:
    return await _prompt(visit, name, query)


@router.post("/prompts/{name:path}")
async def roll_back(visit: Visit, name: PromptName) -> Response:
    """Roll back. The form names the version to remove, so a stale page cannot remove any other."""
    try:
        fields = {key: visit.form.get(key, "").strip() for key in ("env", "from", "to", "reason")}
        await pins.roll_back(visit.context, validated(pins.Rollback, prompt=name, **fields))
    except Refused as refusal:
        return await _prompt(visit, name, PromptPageQuery(), refusal)
    return redirect(f"/prompts/{name}")


@router.get("/versions/{ref:path}")
async def version_page(visit: Visit, ref: str) -> Response:
    return await _version(visit, ref)


@router.post("/versions/{ref:path}")
async def start_release(visit: Visit, ref: str) -> Response:
    try:
        release = await releases.start_release(visit.context, releases.NewRelease(ref=ref))
    except Refused as refusal:
        return await _version(visit, ref, refusal)
    return redirect(f"/releases/{release.id}")


@router.get("/compare/{name:path}")
async def compare_page(visit: Visit, name: PromptName, before: str, after: str) -> Response:
    found = await compared(visit.context, f"{name}@{before}", f"{name}@{after}")
    numbers = [version.version for version in reversed(await versions.list_versions(visit.context, name))]
    before, after = (ref.partition("@")[2] for ref in (found["diff"].before, found["diff"].after))
    return await page(visit, "compare.html", **found, name=name, numbers=numbers, before=before, after=after)


async def _prompt(visit: Visitor, name: str, query: PromptPageQuery, refusal: Refused | None = None) -> Response:
    context, number = visit.context, query.number
    every, skipped = (await versions.list_versions(context, name))[::-1], (number - 1) * VERSIONS_PER_PAGE
    served = {pin.env: pin for pin in await pins.list_pins(context, name)}
    return await page(
        visit,
        "prompt.html",
        refusal,
        name=name,
        latest=next((version for version in every if not version.deprecated), every[0] if every else None),
        numbers=[version.version for version in every],
        versions=every[skipped : skipped + VERSIONS_PER_PAGE],
        number=number,
        more=len(every) > skipped + VERSIONS_PER_PAGE,
        served=served,
        environments=[
            await pins.preview_rollback(context, name, env, served.get(env))
            for env in ENVS[::-1]
            if context.caller.covers(name, env)
        ],
        releases=await releases.list_releases(context, name, limit=RELEASES_SHOWN),
        experiments=await experiments.list_experiments(context, name, limit=RELEASES_SHOWN),
        metrics=await metrics_of(context, name, query.metric, query.since),
        since=query.since,
        policy=await policies.get_policy(context, name),
    )


async def _version(visit: Visitor, ref: str, refusal: Refused | None = None) -> Response:
    version = await versions.get_version(visit.context, ref)
    obstacle = await releases.why_not_release(visit.context, version.name, version.version)
    return await page(visit, "version.html", refusal, version=version, obstacle=obstacle)
