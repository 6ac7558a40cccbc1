from datetime import UTC, datetime
from typing import Annotated

import structlog
from fastapi import APIRouter, Path
from pydantic import BaseModel, ConfigDict, Field

from api.authentication import outlast_leases
from api.dependencies import AsAdmin, AsApp
from domain.common.durations import Duration
from domain.common.names import Actor, Env
from domain.common.value import Value
from domain.lifecycle.authorization import Caller, Role
from store.access import tokens

router = APIRouter(prefix="/v1", tags=["tokens"])
log = structlog.get_logger()


class NewToken(Value):
    actor: Actor
    role: Role
    prefix: str = Field("", pattern=r"^[a-z0-9._/-]{0,128}$")
    """Limits it to prompts whose names start with this."""
    env: Env | None = None
    """Limits it to one environment."""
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


@router.get("/whoami")
async def whoami(context: AsApp) -> Caller:
    return context.caller


@router.post("/tokens", status_code=201)
async def create_token(context: AsAdmin, body: NewToken) -> CreatedToken:
    """The secret is in this answer and nowhere else."""
    context.caller.require_no_limits()
    holder = Caller(actor=body.actor, role=body.role, prefix=body.prefix, env=body.env)
    expires_at = None if body.expires_in is None else datetime.now(UTC) + body.expires_in
    row, secret = await context.database.write(tokens.create, holder, context.caller.actor, expires_at)
    log.info("token created", id=row.id, holder=row.actor, role=row.role, actor=context.caller.actor)
    return CreatedToken(**dict(TokenView.model_validate(row)), token=secret)


@router.get("/tokens")
async def list_tokens(context: AsAdmin) -> list[TokenView]:
    context.caller.require_no_limits()
    return [TokenView.model_validate(row) for row in await context.database.read(tokens.every)]


@router.delete("/tokens/{token}")
async def revoke_token(context: AsAdmin, token: Annotated[str, Path(pattern=r"^[a-z0-9_]{1,64}$")]) -> TokenView:
    context.caller.require_no_limits()
    row = await context.database.write(tokens.revoke, token)
    await outlast_leases()
    log.info("token revoked", id=row.id, holder=row.actor, actor=context.caller.actor)
    return TokenView.model_validate(row)
