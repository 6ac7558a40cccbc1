"""A release's pages, and the forms that approve, pause, abort or otherwise steer the release."""

from typing import Annotated, Literal

from fastapi import Path, Request, Response

from api.web import review, rollout
from api.web.pages import page, page_router, redirect
from api.web.session import Visit, Visitor, validated
from application import analyses, audit_log, gate_reports, releases, why
from application.views.release import ReleaseView
from domain.common.errors import Refused
from domain.evals.case_files import FileHash
from domain.lifecycle import commands
from domain.lifecycle.events import ReleaseEnded
from domain.lifecycle.state import OPEN_STATES

router = page_router()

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
async def rollout_page(request: Request, visit: Visit, release: ReleaseId) -> Response:
    return await _rollout(request, visit, release)


@router.get("/releases/{id}/review")
async def review_page(visit: Visit, release: ReleaseId) -> Response:
    return await _review(visit, release)


@router.get("/releases/{id}/cases")
async def cases_page(visit: Visit, release: ReleaseId, case_filter: review.CaseFilterQuery) -> Response:
    return await review.cases_page(
        visit, await _review_target(visit, await releases.get_release(visit.context, release)), case_filter
    )


@router.get("/case-files/{name:path}")
async def case_file(visit: Visit, name: str, file: FileHash) -> Response:
    return await review.case_file(visit, name, file)


@router.post("/releases/{id}/{verb}")
async def act(request: Request, visit: Visit, release: ReleaseId, verb: Verb) -> Response:
    try:
        body = validated(_BODIES.get(verb, releases.Why), reason=visit.reason)
        view = await getattr(releases, verb)(visit.context, release, body)
    except Refused as refusal:
        if verb in ("approve", "reject"):
            return await _review(visit, release, refusal)
        return await _rollout(request, visit, release, refusal)
    needs_more_approvals = verb == "approve" and view.state == "review" and view.needs_a_person
    return redirect(f"/releases/{view.id}" + ("/review" if needs_more_approvals else ""))


async def _review(visit: Visitor, release: str, refusal: Refused | None = None) -> Response:
    view = await releases.get_release(visit.context, release)
    return await review.review_page(visit, await _review_target(visit, view), refusal)


async def _rollout(request: Request, visit: Visitor, release: str, refusal: Refused | None = None) -> Response:
    context = visit.context
    view = await releases.get_release(context, release)
    history = await audit_log.history_of(context, view.prompt, view.id)
    return await page(
        visit,
        "rollout.html",
        refusal,
        **(await _review_target(visit, view)).shared(),
        timeline=[entry._asdict() for entry in history],
        why=await why.explain_for_polling(context, view.id, request.app.state.scans),
        stages=rollout.stages(view, history),
        weight=rollout.weight_plot(view, history),
        guards=rollout.guard_plots(view, await analyses.list_looks(context, view.id)),
        done=(await gate_reports.get_report(context, view.id, limit=0)).done if view.state == "eval" else None,
    )


async def _review_target(visit: Visitor, view: ReleaseView) -> review.ReviewTarget:
    """Collect the values that all of a release's pages show."""
    stamp = visit.context.stamp()
    history = await audit_log.history_of(visit.context, view.prompt, view.id)
    actions = {verb: kind(**stamp, release=view.id) for verb, kind in _COMMANDS.items()}
    actions["retry"] = commands.StartRelease(**stamp, release=view.id, version=view.version)
    values = {
        "frame": "release.html",
        "release": view,
        "is_open": view.state in OPEN_STATES,
        "started": history[0].event,
        "ending": next((entry._asdict() for entry in history if isinstance(entry.event, ReleaseEnded)), None),
        "obstacles": {verb: visit.context.why_forbidden(view.prompt, command) for verb, command in actions.items()},
    }
    return review.ReviewTarget(view.prompt, view, f"/releases/{view.id}", values)
