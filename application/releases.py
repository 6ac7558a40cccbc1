"""Starts, reviews, steers and reads releases. A prompt's name stands for its newest release."""

import secrets
from typing import Any

from pydantic import Field

from application.context import Context
from application.views.release import ReleaseSummary, ReleaseView, summary_of, view_of
from domain.common.errors import Conflict, NotFound, Refused
from domain.common.names import Actor
from domain.common.value import Text, Value
from domain.lifecycle import commands
from domain.lifecycle.events import ReleaseStarted
from domain.lifecycle.state import OPEN_STATES, ReleaseState
from store.registry import catalog
from store.registry.catalog import FoundRelease


class Why(Value):
    reason: Text = Field("", max_length=10_000)


class Attempt(Why):
    on_behalf_of: Actor | None = None
    """Someone else who may not approve the release, such as the writer of the commit that CI releases."""
    waive_tags: tuple[Text, ...] = ()
    """`must_pass` tags to waive. Waiving needs an admin and a reason."""


class NewRelease(Attempt):
    ref: str


class Promotion(Why):
    full: bool = False


class Waiver(Why):
    approver: Actor


async def start_release(context: Context, body: NewRelease) -> ReleaseView:
    prompt, version = await context.version(body.ref)
    return await _start(context, prompt, version.number, body)


async def list_releases(
    context: Context, prompt: str | None = None, state: list[ReleaseState] | None = None, limit: int = 100
) -> list[ReleaseSummary]:
    if prompt is not None:
        context.caller.require_prompt(prompt)
    found = await context.database.read(catalog.releases, prompt, state or (), limit, context.caller.prefix)
    return [summary_of(release) for release in found]


async def get_release(context: Context, release: str) -> ReleaseView:
    return await _view(context, (await context.release(release)).release.id)


async def approve(context: Context, release: str, body: Why) -> ReleaseView:
    return await _execute_on_release(context, release, commands.Approve, body)


async def reject(context: Context, release: str, body: Why) -> ReleaseView:
    return await _execute_on_release(context, release, commands.Reject, body)


async def waive(context: Context, release: str, body: Waiver) -> ReleaseView:
    return await _execute_on_release(context, release, commands.WaiveApprover, body)


async def pause(context: Context, release: str, body: Why) -> ReleaseView:
    return await _execute_on_release(context, release, commands.Pause, body)


async def resume(context: Context, release: str, body: Why) -> ReleaseView:
    return await _execute_on_release(context, release, commands.Resume, body)


async def promote(context: Context, release: str, body: Promotion) -> ReleaseView:
    return await _execute_on_release(context, release, commands.Promote, body)


async def abort(context: Context, release: str, body: Why) -> ReleaseView:
    try:
        return await _execute_on_release(context, release, commands.Abort, body)
    except NotFound as missing:
        if release.startswith("rel_") or not await context.database.read(catalog.pins, release):
            raise
        advice = f"Nothing is running for {release}. To move prod back, use `promptramp rollback {release}`."
        raise Conflict(advice) from missing


async def retry(context: Context, release: str, body: Attempt) -> ReleaseView:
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
    # A repeated request returns the first request's events, and therefore the first request's id.
    started = next(e for e in (await context.execute(prompt, command)).events if isinstance(e, ReleaseStarted))
    return await _view(context, started.release)


async def _execute_on_release(
    context: Context, release: str, kind: type[commands.ReleaseCommand], body: Why
) -> ReleaseView:
    prompt, found = await context.release(release)
    fields: dict[str, Any] = dict(body)
    await context.execute(prompt, kind(**context.stamp(), release=found.id, **fields))
    return await _view(context, found.id)


async def open_releases(context: Context) -> list[FoundRelease]:
    return await context.database.read(catalog.releases, None, OPEN_STATES, None, context.caller.prefix)


async def why_not_release(context: Context, prompt: str, version: str) -> str | None:
    """Explain why the rules or the caller's token would refuse a release of the version, if they would."""
    command = commands.StartRelease(**context.stamp(), release="", version=version)
    try:
        await context.dry_run(prompt, command)
    except Refused as refusal:
        return str(refusal)
    return context.why_forbidden(prompt, command)


async def _view(context: Context, subject_id: str) -> ReleaseView:
    return await context.database.read(view_of, subject_id, context.guards.subjects)
