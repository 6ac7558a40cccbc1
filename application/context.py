"""Who is asking, and the one way in which they change anything."""

from dataclasses import dataclass
from datetime import UTC, datetime
from hashlib import sha256
from typing import Annotated, Any, TypedDict
from uuid import uuid4

from fastapi import Depends, Request, Security
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from adapters import telemetry
from api.authentication import authenticate
from domain.common.errors import Forbidden
from domain.common.names import Ref, check_prompt_name
from domain.lifecycle.authorization import Caller, Role
from domain.lifecycle.commands import Command
from domain.lifecycle.state import Version
from store.change_notifier import ChangeNotifier
from store.db.database import Database
from store.eventlog import command_handler
from store.registry import catalog
from store.registry.catalog import FoundRelease


class Stamp(TypedDict):
    by: str
    at: datetime


@dataclass(frozen=True)
class Context:
    """Routes are plain functions of this, so the web pages call them too."""

    caller: Caller
    database: Database
    notifier: ChangeNotifier
    idempotency_key: str | None = None

    def stamp(self) -> Stamp:
        return {"by": self.caller.actor, "at": datetime.now(UTC)}

    async def execute(self, prompt: str, command: Command) -> command_handler.CommandResult:
        self.caller.require_command(prompt, command)
        key = f"{self.idempotency_key or uuid4().hex}:{command.type}:{prompt}"
        outcome = await self.database.append(command_handler.execute, prompt, command, sha256(key.encode()).hexdigest())
        self.notifier.announce_append()
        telemetry.report(prompt, outcome.events, self.caller.actor)
        return outcome

    async def version(self, ref: str) -> tuple[str, Version]:
        """The prompt's name and the version, if the caller may read it."""
        parsed = Ref.parse(ref)
        self.caller.require_prompt(parsed.prompt)
        version = await self.database.read(catalog.version, parsed)
        if not version.served and not self.caller.has("viewer"):
            raise Forbidden(f"An app's token reads just what an environment has served, and none has served {ref}.")
        return parsed.prompt, version

    async def release(self, id_or_prompt: str) -> FoundRelease:
        if not check_prompt_name(id_or_prompt).startswith("rel_"):
            self.caller.require_prompt(id_or_prompt)
        found = await self.database.read(catalog.release, id_or_prompt)
        self.caller.require_prompt(found.prompt)
        return found


Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


def _as(role: Role) -> Any:
    async def context(request: Request, bearer: Bearer) -> Context:
        database, notifier = request.app.state.database, request.app.state.notifier
        caller = await authenticate(database, bearer.credentials if bearer else None)
        caller.require(role)
        return Context(caller, database, notifier, await _idempotency_key(request, caller))

    # As a scope, the role shows in the OpenAPI document.
    return Security(context, scopes=[role])


async def _idempotency_key(request: Request, caller: Caller) -> str | None:
    """It covers the whole request, so a key that is used again for something else cannot swallow that."""
    if (key := request.headers.get("idempotency-key")) is None:
        return None
    return sha256(repr((caller.actor, request.url.path, key)).encode() + await request.body()).hexdigest()


AsApp = Annotated[Context, _as("app")]
AsViewer = Annotated[Context, _as("viewer")]
AsAuthor = Annotated[Context, _as("author")]
AsReviewer = Annotated[Context, _as("reviewer")]
AsAdmin = Annotated[Context, _as("admin")]
