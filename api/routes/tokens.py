"""Routes that create, list and revoke access tokens."""

from typing import Annotated

from fastapi import APIRouter, Path

from api.authentication import wait_for_leases_to_expire
from api.dependencies import URGENT, AsAdmin, AsApp
from application import tokens
from application.tokens import CreatedToken, NewToken, TokenView
from domain.lifecycle.authorization import Caller

router = APIRouter(prefix="/v1", tags=["tokens"])


@router.get("/whoami")
async def whoami(context: AsApp) -> Caller:
    return context.caller


@router.post("/tokens", status_code=201)
async def create_token(context: AsAdmin, body: NewToken) -> CreatedToken:
    """Creates a token. The secret is in this response and nowhere else."""
    return await tokens.create_token(context, body)


@router.get("/tokens")
async def list_tokens(context: AsAdmin) -> list[TokenView]:
    return await tokens.list_tokens(context)


@router.delete("/tokens/{token}", dependencies=URGENT)
async def revoke_token(context: AsAdmin, token: Annotated[str, Path(pattern=r"^[a-z0-9_]{1,64}$")]) -> TokenView:
    revoked = await tokens.revoke_token(context, token)
    await wait_for_leases_to_expire()
    return revoked
