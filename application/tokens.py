"""Creates, lists and revokes access tokens."""

from datetime import datetime

import structlog
from pydantic import BaseModel, ConfigDict, Field

from application.context import Context
from domain.common.durations import Duration
from domain.common.names import Actor, Env
from domain.common.value import Value
from domain.lifecycle.authorization import Caller, Role
from store.access import tokens

log = structlog.get_logger()


class NewToken(Value):
    actor: Actor
    role: Role
    prefix: str = Field("", pattern=r"^[a-z0-9._/-]{0,128}$")
    """Limits the token to prompts whose names start with this."""
    env: Env | None = None
    """Limits the token to one environment."""
    expires_in: Duration | None = None


class TokenView(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    id: str
    actor: str
    role: Role
    prefix: str
    env: Env | None
    created_by: str
    created_at: datetime
    expires_at: datetime | None
    revoked_at: datetime | None


class CreatedToken(TokenView):
    token: str


async def create_token(context: Context, body: NewToken) -> CreatedToken:
    context.caller.require_no_limits()
    holder = Caller(actor=body.actor, role=body.role, prefix=body.prefix, env=body.env)
    expires_at = None if body.expires_in is None else await context.now() + body.expires_in
    row, secret = await context.database.write(tokens.create, holder, context.caller.actor, expires_at)
    log.info("token created", id=row.id, holder=row.actor, role=row.role, actor=context.caller.actor)
    return CreatedToken(**dict(TokenView.model_validate(row)), token=secret)


async def list_tokens(context: Context) -> list[TokenView]:
    context.caller.require_no_limits()
    return [TokenView.model_validate(row) for row in await context.database.read(tokens.list_all)]


async def revoke_token(context: Context, token: str) -> TokenView:
    """API processes cache tokens briefly, so wait for their leases to expire before acknowledging this."""
    context.caller.require_no_limits()
    row = await context.database.write(tokens.revoke, token)
    log.info("token revoked", id=row.id, holder=row.actor, actor=context.caller.actor)
    return TokenView.model_validate(row)
