"""Wherever a path has a release, a prompt's name stands for its newest one."""

import secrets
from typing import Annotated, Any

from fastapi import APIRouter, Query
from pydantic import Field

from api.dependencies import AsAdmin, AsAuthor, AsReviewer, AsViewer
from application.context import Context
from application.views.release import ReleaseSummary, ReleaseView, summary_of, view_of
from domain.common.errors import Conflict, NotFound
from domain.common.names import Actor, PromptName
from domain.common.value import Text, Value
from domain.lifecycle import commands
from domain.lifecycle.events import ReleaseStarted
from domain.lifecycle.state import ReleaseState
from store.registry import catalog

router = APIRouter(prefix="/v1/releases", tags=["releases"])


class Why(Value):
    reason: Text = Field("", max_length=10_000)


class Attempt(Why):
    on_behalf_of: Actor | None = None
    """Someone else who may not approve it, such as the writer of the commit that CI releases."""
    waive_tags: tuple[Text, ...] = ()
    """`must_pass` tags to let go. It takes an admin and a reason."""


class NewRelease(Attempt):
    ref: str


class Promotion(Why):
    full: bool = False


class Waiver(Why):
    approver: Actor


_NO_REASON, _PLAIN_ATTEMPT = Why(), Attempt()


@router.post("", status_code=201)
async def start_release(context: AsAuthor, body: NewRelease) -> ReleaseView:
    prompt, version = await context.version(body.ref)
    return await _start(context, prompt, version.number, body)


@router.get("")
async def list_releases(
    context: AsViewer,
    prompt: PromptName | None = None,
    state: Annotated[list[ReleaseState] | None, Query()] = None,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
) -> list[ReleaseSummary]:
    """Newest first."""
    if prompt is not None:
        context.caller.require_prompt(prompt)
    found = await context.database.read(catalog.releases, prompt, state or (), limit, context.caller.prefix)
    return [summary_of(release) for release in found]


@router.get("/{release:path}")
async def get_release(context: AsViewer, release: str) -> ReleaseView:
    return await context.database.read(view_of, (await context.release(release)).release.id)


@router.post("/{release:path}/approve")
async def approve(context: AsReviewer, release: str, body: Why = _NO_REASON) -> ReleaseView:
    return await _act(context, release, commands.Approve, body)


@router.post("/{release:path}/reject")
async def reject(context: AsReviewer, release: str, body: Why = _NO_REASON) -> ReleaseView:
    return await _act(context, release, commands.Reject, body)


@router.post("/{release:path}/waive")
async def waive(context: AsAdmin, release: str, body: Waiver) -> ReleaseView:
    """Lets a named approver go. The count of approvals still holds."""
    return await _act(context, release, commands.WaiveApprover, body)


@router.post("/{release:path}/pause")
async def pause(context: AsAuthor, release: str, body: Why = _NO_REASON) -> ReleaseView:
    return await _act(context, release, commands.Pause, body)


@router.post("/{release:path}/resume")
async def resume(context: AsReviewer, release: str, body: Why = _NO_REASON) -> ReleaseView:
    return await _act(context, release, commands.Resume, body)


@router.post("/{release:path}/promote")
async def promote(context: AsAdmin, release: str, body: Promotion) -> ReleaseView:
    return await _act(context, release, commands.Promote, body)


@router.post("/{release:path}/abort")
async def abort(context: AsAuthor, release: str, body: Why = _NO_REASON) -> ReleaseView:
    try:
        return await _act(context, release, commands.Abort, body)
    except NotFound as missing:
        if release.startswith("rel_") or not await context.database.read(catalog.pins, release):
            raise
        advice = f"Nothing is running for {release}. To move prod back, use `promptramp rollback {release}`."
        raise Conflict(advice) from missing


@router.post("/{release:path}/retry", status_code=201)
async def retry(context: AsAuthor, release: str, body: Attempt = _PLAIN_ATTEMPT) -> ReleaseView:
    """A new release of the same version, with today's policy and suite, and no approvals."""
    prompt, ended = await context.release(release)
    return await _start(context, prompt, ended.version, body, retry_of=ended.id)


def new_release_id() -> str:
    return f"rel_{secrets.token_hex(8)}"


async def _start(
    context: Context, prompt: str, version: str, body: Attempt, retry_of: str | None = None
) -> ReleaseView:
    command = commands.StartRelease(
        **context.stamp(),
        release=new_release_id(),
        version=version,
        reason=body.reason,
        on_behalf_of=body.on_behalf_of,
        waived_tags=body.waive_tags,
        retry_of=retry_of,
    )
    # A repeated request gives the first one's events, and so the first one's id.
    started = next(e for e in (await context.execute(prompt, command)).events if isinstance(e, ReleaseStarted))
    return await context.database.read(view_of, started.release)


async def _act(context: Context, release: str, kind: type[commands.ReleaseCommand], body: Why) -> ReleaseView:
    prompt, found = await context.release(release)
    fields: dict[str, Any] = dict(body)
    await context.execute(prompt, kind(**context.stamp(), release=found.id, **fields))
    return await context.database.read(view_of, found.id)
