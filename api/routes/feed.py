"""What the SDK keeps in memory."""

from fastapi import APIRouter

from api.context import AsApp
from domain.names import Env
from store import feed

router = APIRouter(prefix="/v1", tags=["apps"])


@router.get("/feed")
async def read_feed(context: AsApp, env: Env = "prod", since: str | None = None) -> feed.Feed:
    """All that an environment serves, or what has changed `since` a position."""
    context.caller.require_env(env)
    return await context.database.read(feed.read, env, since, context.caller.prefix)
