"""The two routes from which Langfuse's clients read prompts. A client's secret key is a promptramp token."""

from base64 import b64decode
from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Query, Request
from fastapi.openapi.models import HTTPBase
from fastapi.security.base import SecurityBase
from pydantic import AwareDatetime

from api.authentication import authenticate
from api.problems import Unauthenticated
from application import langfuse
from application.context import Context
from application.langfuse import LangfusePage, LangfusePrompt
from domain.common.value import Text

router = APIRouter(prefix="/api/public/v2/prompts", tags=["langfuse"])


class _LangfuseAuth(SecurityBase):
    """Basic authentication with no challenge. FastAPI's makes a browser ask for a password and send it cross-site."""

    model, scheme_name = HTTPBase(scheme="basic"), "LangfuseKeys"

    async def __call__(self, request: Request) -> Context:
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        secret = given if scheme.lower() == "bearer" else ""
        if scheme.lower() == "basic":
            with suppress(ValueError):
                secret = b64decode(given).decode("ascii").partition(":")[2]
        if not secret:
            raise Unauthenticated("This needs a token. Give it to the Langfuse client as its secret key.")
        database = request.app.state.database
        return Context(
            await authenticate(database, secret), database, request.app.state.notifier, request.app.state.guards
        )


AsClient = Annotated[Context, Depends(_LangfuseAuth())]


@router.get("")
async def list_langfuse_prompts(
    context: AsClient,
    name: Text | None = None,
    label: Text | None = None,
    tag: Text | None = None,
    since: Annotated[AwareDatetime | None, Query(alias="fromUpdatedAt")] = None,
    until: Annotated[AwareDatetime | None, Query(alias="toUpdatedAt")] = None,
    page: Annotated[int, Query(ge=1, le=10**9)] = 1,
    limit: Annotated[int, Query(ge=1, le=100)] = 10,
) -> LangfusePage:
    """An app's token sees the versions that an environment serves or has served."""
    return await langfuse.list_langfuse_prompts(context, name, label, tag, since, until, page, limit)


@router.get("/{name:path}")
async def get_langfuse_prompt(
    context: AsClient,
    name: Text,
    label: Text | None = None,
    version: Annotated[int | None, Query(ge=0, lt=2**31)] = None,
) -> LangfusePrompt:
    """A label stands for an environment's stable version. A version that the client would misrender is a 422."""
    if label is not None and version is not None:
        raise HTTPException(400, "Give a label or a version, not both.")
    return await langfuse.get_langfuse_prompt(context, name, label, version)
