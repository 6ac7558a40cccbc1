"""Routes that serve the feed, which the SDK keeps in memory, by polling or as server-sent events."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, closing, contextmanager, suppress
from typing import Annotated

from fastapi import APIRouter, FastAPI, Header, Query, Request, Response
from fastapi.sse import EventSourceResponse, format_sse_event
from starlette.datastructures import State

from api.authentication import authenticate
from api.dependencies import AsApp, Bearer, ClientCapabilities
from api.problems import Unauthenticated
from application import feed
from application.client_recorder import ClientRecorder
from application.context import Context
from domain.common.names import Env
from promptramp._core.capabilities import Capabilities
from store.change_notifier import wait_for
from store.db.database import DatabaseUnavailable
from store.feed_cache import FeedCaches
from store.registry.feed import Feed

Position = Annotated[str | None, Query(max_length=100, description="The `position` of the last answer.")]


@asynccontextmanager
async def _maintain_feed_caches(app: FastAPI) -> AsyncIterator[None]:
    database, notifier, guards = app.state.database, app.state.notifier, app.state.guards
    app.state.feed_caches, app.state.clients = (
        FeedCaches(database, notifier, guards.overrides),
        ClientRecorder(database),
    )
    with closing(app.state.feed_caches):
        tasks = [asyncio.create_task(guards.run()), asyncio.create_task(app.state.clients.run())]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)


router = APIRouter(prefix="/v1", tags=["apps"], lifespan=_maintain_feed_caches)


@router.get("/feed")
async def read_feed(
    context: AsApp,
    client: ClientCapabilities,
    request: Request,
    response: Response,
    env: Env = "prod",
    since: Position = None,
) -> Feed:
    """All that an environment serves, or what has changed `since` a position."""
    response.headers["Cache-Control"] = "no-store"
    changes = await feed.read_feed(context, env, client.features, since)
    request.app.state.clients.note(context.caller, env, client)
    return changes


@router.get("/feed/stream", response_class=Response, responses={200: {"content": {"text/event-stream": {}}}})
async def stream_feed(
    context: AsApp,
    client: ClientCapabilities,
    request: Request,
    bearer: Bearer,
    env: Env = "prod",
    since: Position = None,
    heartbeat: Annotated[float, Query(ge=0.1, le=300, description="The longest silence, in seconds.")] = 5,
    last_event_id: Annotated[str | None, Header(max_length=100)] = None,
) -> Response:
    """Server-sent events, each like an answer of `/v1/feed`: one at once, one per change, and empty heartbeats.

    The stream ends when the token stops being valid, or the process stops.
    """
    first = await feed.read_feed(context, env, client.features, last_event_id or since)
    events = _events(context, request.app.state, env, client, first, heartbeat, bearer.credentials if bearer else "")
    return EventSourceResponse(events, headers={"Cache-Control": "no-store", "X-Accel-Buffering": "no"})


async def _events(
    context: Context, state: State, env: Env, client: Capabilities, first: Feed, heartbeat: float, secret: str
) -> AsyncIterator[bytes]:
    yield _event(first)
    position = first.position
    with (
        context.notifier.subscribe() as changed,
        _set_on_shutdown(changed, state.stopping),
        suppress(DatabaseUnavailable, Unauthenticated),
    ):
        heartbeat_at = time.monotonic() + heartbeat
        while not state.stopping.is_set():
            changed.clear()
            state.clients.note(context.caller, env, client)
            changes = await state.feed_caches.of(env, client.features).after(position, context.caller.prefix)
            position = changes[-1].position if changes else position
            # Cached changes are shared by all streams, so the lag follows them in a message of its own.
            lags = context.guards.unguarded_for(env, context.caller.prefix)
            if (changes and lags) or (not changes and time.monotonic() >= heartbeat_at):
                empty = Feed(since=position, position=position, full=False, pins={}, versions=[], unguarded_for=lags)
                changes = [*changes, empty]
            if changes:
                await authenticate(context.database, secret)
                yield b"".join(map(_event, changes))
                heartbeat_at = time.monotonic() + heartbeat
            await wait_for(changed, heartbeat_at - time.monotonic())


def _event(change: Feed) -> bytes:
    return format_sse_event(data_str=change.text, id=change.position)


@contextmanager
def _set_on_shutdown(changed: asyncio.Event, stopping: asyncio.Event) -> Iterator[None]:
    waiting = asyncio.create_task(stopping.wait())
    waiting.add_done_callback(lambda _: changed.set())
    try:
        yield
    finally:
        waiting.cancel()
