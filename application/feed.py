"""Reads the feed: the pins and versions that the SDK keeps in memory."""

from application.context import Context
from domain.common.names import Env
from promptramp._core.capabilities import Features
from store.registry import feed
from store.registry.feed import Feed


async def read_feed(context: Context, env: Env, features: Features, since: str | None) -> Feed:
    context.caller.require_env(env)
    prefix, overrides = context.caller.prefix, await context.guards.overrides(env)
    changes = await context.database.pool("feed").read(feed.read, env, features, since, prefix, overrides)
    return changes.but(unguarded_for=context.guards.unguarded_for(env, prefix))
