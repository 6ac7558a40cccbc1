"""A release's pages, and what a person can do to it."""

from typing import Annotated, Any, Literal

from fastapi import Path, Query, Response

from api.release_view import ReleaseView
from api.routes import looks, releases, reports
from api.web import review, rollout
from api.web.pages import page, page_router, see
from api.web.visits import Visit, Visitor, validated
from domain import commands
from domain.events import ReleaseEnded
from domain.refusals import Refused
from domain.state import OPEN_STATES
from domain.suite import MAX_CASES
from domain.trials import Change, Outcome
from store import pages

router = page_router()

CASES_PER_PAGE = 50
ReleaseId = Annotated[str, Path(alias="id", max_length=128)]
Verb = Literal["approve", "reject", "pause", "resume", "abort", "promote", "retry"]

_BODIES: dict[str, type[releases.Why]] = {"promote": releases.Promotion, "retry": releases.Attempt}
_COMMANDS: dict[str, type[commands.ReleaseCommand]] = {
    "reject": commands.Reject,
    "pause": commands.Pause,
    "resume": commands.Resume,
    "abort": commands.Abort,
    "promote": commands.Promote,
}


@router.get("/releases/{id}")
async def rollout_page(visit: Visit, release: ReleaseId) -> Response:
    return await _rollout(visit, release)


@router.get("/releases/{id}/review")
async def review_page(visit: Visit, release: ReleaseId) -> Response:
    return await _review(visit, release)


@router.get("/releases/{id}/cases")
async def cases_page(
    visit: Visit,
    release: ReleaseId,
    outcome: Outcome | None = None,
    change: Change | None = None,
    number: Annotated[int, Query(alias="page", ge=1, le=MAX_CASES // CASES_PER_PAGE)] = 1,
) -> Response:
    view, shared = await _shared(visit, release)
    outcomes, changes, skipped = [outcome] if outcome else [], [change] if change else [], (number - 1) * CASES_PER_PAGE
    found = (await reports.get_report(visit.context, view.id, outcomes, changes, CASES_PER_PAGE + 1, skipped)).cases
    inputs = await review.cases_by_id(visit.context, view.terms.suite.hash, [case.case for case in found])
    paging: dict[str, Any] = {
        "number": number,
        "more": len(found) > CASES_PER_PAGE,
        "chosen": {"outcome": outcome, "change": change},
    }
    return await page(visit, "cases.html", **shared, **paging, cases=found[:CASES_PER_PAGE], inputs=inputs)


@router.post("/releases/{id}/{verb}")
async def act(visit: Visit, release: ReleaseId, verb: Verb) -> Response:
    try:
        why = validated(_BODIES.get(verb, releases.Why), reason=visit.form.get("reason", "").strip())
        view = await getattr(releases, verb)(visit.context, release, why)
    except Refused as refusal:
        return await (_review if verb in ("approve", "reject") else _rollout)(visit, release, refusal)
    is_still_in_review = view.state == "review" and view.needs_a_person and verb == "approve"
    return see(f"/releases/{view.id}" + ("/review" if is_still_in_review else ""))


async def _review(visit: Visitor, release: str, refusal: Refused | None = None) -> Response:
    view, shared = await _shared(visit, release)
    return await page(visit, "review.html", refusal, **shared, **await review.evidence(visit.context, view))


async def _rollout(visit: Visitor, release: str, refusal: Refused | None = None) -> Response:
    view, shared = await _shared(visit, release)
    guards = rollout.guard_plots(view, await looks.list_looks(visit.context, view.id))
    reached = view.look.keys_reached if view.look else 0
    done = (await reports.get_report(visit.context, view.id, limit=0)).done if view.state == "eval" else None
    return await page(visit, "rollout.html", refusal, **shared, guards=guards, done=done, reached=reached)


async def _shared(visit: Visitor, release: str) -> tuple[ReleaseView, dict[str, Any]]:
    """What each of a release's pages shows."""
    context = visit.context
    view = await releases.get_release(context, release)
    history = await context.database.read(pages.history, view.prompt, view.id)
    timeline = [{"event": event, "actor": actor, "at": at} for event, actor, at in history]
    asked = {verb: kind(**context.stamp(), release=view.id) for verb, kind in _COMMANDS.items()}
    asked["retry"] = commands.StartRelease(**context.stamp(), release=view.id, version=view.version)
    obstacles = {verb: visit.obstacle(view.prompt, command) for verb, command in asked.items()}
    return view, {
        "release": view,
        "is_open": view.state in OPEN_STATES,
        "stages": rollout.stages(view, history),
        "weight": rollout.weight_plot(view, history),
        "timeline": timeline,
        "ending": next((entry for entry in timeline if isinstance(entry["event"], ReleaseEnded)), None),
        "obstacles": obstacles | {"approve": review.why_not_approve(visit, view.prompt, view)},
    }
