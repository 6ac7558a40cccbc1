"""FastAPI dependencies that turn a request into a `Context`, once its token has the role that the route needs."""

from hashlib import sha256
from typing import Annotated, Any

from fastapi import Depends, Header, Request, Security
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from api.authentication import authenticate
from api.problems import refuse_large_invalid_body
from application.context import Context
from domain.lifecycle.authorization import Caller, Role
from promptramp._core.capabilities import HEADER, Capabilities
from store.db.database import Pool

Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


CAPABILITIES_HELP = "The features that the client can serve, such as `cache, strict`. Without it, the client has none."


async def _capabilities(
    header: Annotated[str, Header(alias=HEADER, description=CAPABILITIES_HELP)] = "",
) -> Capabilities:
    return Capabilities.parse(header)


ClientCapabilities = Annotated[Capabilities, Depends(_capabilities)]


def _in_pool(pool: Pool) -> list[Any]:
    async def choose_pool(request: Request) -> None:
        request.state.pool = pool

    return [Depends(choose_pool)]


URGENT, REPORT = _in_pool("urgent"), _in_pool("reports")
"""Give one as a route's `dependencies`, and its `Context` reaches the database through that pool."""


def _context_with_role(role: Role) -> Any:
    async def context(request: Request, bearer: Bearer) -> Context:
        database = request.app.state.database.pool(getattr(request.state, "pool", "ordinary"))
        notifier = request.app.state.notifier
        caller = await authenticate(database, bearer.credentials if bearer else None)
        caller.require(role)
        await refuse_large_invalid_body(request)
        return Context(caller, database, notifier, request.app.state.guards, await _idempotency_key(request, caller))

    # As a scope, the role shows in the OpenAPI document.
    return Security(context, scopes=[role])


async def _idempotency_key(request: Request, caller: Caller) -> str | None:
    """Hash the header with the whole request, so that reusing a key for another request does not skip that request."""
    if (key := request.headers.get("idempotency-key")) is None:
        return None
    return sha256(repr((caller.actor, request.url.path, key)).encode() + await request.body()).hexdigest()


AsApp = Annotated[Context, _context_with_role("app")]
AsViewer = Annotated[Context, _context_with_role("viewer")]
AsAuthor = Annotated[Context, _context_with_role("author")]
AsReviewer = Annotated[Context, _context_with_role("reviewer")]
AsAdmin = Annotated[Context, _context_with_role("admin")]
