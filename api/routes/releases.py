"""Routes for releases. In a path, a prompt's name stands for its newest release."""

from typing import Annotated

from fastapi import APIRouter, Query

from api.dependencies import URGENT, AsAdmin, AsAuthor, AsReviewer, AsViewer
from application import releases
from application.releases import Attempt, NewRelease, Promotion, Waiver, Why
from application.views.release import ReleaseSummary, ReleaseView
from domain.common.names import PromptName
from domain.lifecycle.state import ReleaseState

router = APIRouter(prefix="/v1/releases", tags=["releases"])
_NO_REASON, _DEFAULT_ATTEMPT = Why(), Attempt()


@router.post("", status_code=201, dependencies=URGENT)
async def start_release(context: AsAuthor, body: NewRelease) -> ReleaseView:
    return await releases.start_release(context, body)


@router.get("")
async def list_releases(
    context: AsViewer,
    prompt: PromptName | None = None,
    state: Annotated[list[ReleaseState] | None, Query()] = None,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
) -> list[ReleaseSummary]:
    """Releases, newest first."""
    return await releases.list_releases(context, prompt, state, limit)


@router.get("/{release:path}", dependencies=URGENT)
async def get_release(context: AsViewer, release: str) -> ReleaseView:
    return await releases.get_release(context, release)


@router.post("/{release:path}/approve", dependencies=URGENT)
async def approve(context: AsReviewer, release: str, body: Why = _NO_REASON) -> ReleaseView:
    return await releases.approve(context, release, body)


@router.post("/{release:path}/reject", dependencies=URGENT)
async def reject(context: AsReviewer, release: str, body: Why = _NO_REASON) -> ReleaseView:
    return await releases.reject(context, release, body)


@router.post("/{release:path}/waive", dependencies=URGENT)
async def waive(context: AsAdmin, release: str, body: Waiver) -> ReleaseView:
    """Waives a named approver. The required number of approvals stays the same."""
    return await releases.waive(context, release, body)


@router.post("/{release:path}/pause", dependencies=URGENT)
async def pause(context: AsAuthor, release: str, body: Why = _NO_REASON) -> ReleaseView:
    return await releases.pause(context, release, body)


@router.post("/{release:path}/resume", dependencies=URGENT)
async def resume(context: AsReviewer, release: str, body: Why = _NO_REASON) -> ReleaseView:
    return await releases.resume(context, release, body)


@router.post("/{release:path}/promote", dependencies=URGENT)
async def promote(context: AsAdmin, release: str, body: Promotion) -> ReleaseView:
    return await releases.promote(context, release, body)


@router.post("/{release:path}/abort", dependencies=URGENT)
async def abort(context: AsAuthor, release: str, body: Why = _NO_REASON) -> ReleaseView:
    return await releases.abort(context, release, body)


@router.post("/{release:path}/retry", status_code=201, dependencies=URGENT)
async def retry(context: AsAuthor, release: str, body: Attempt = _DEFAULT_ATTEMPT) -> ReleaseView:
    """Starts a new release of the same version, with the current policy and suite, and no approvals."""
    return await releases.retry(context, release, body)
