"""The context that every use case takes: who is asking, and how their commands reach the log."""

from dataclasses import dataclass
from datetime import UTC, datetime
from hashlib import sha256
from typing import TypedDict
from uuid import uuid4

from application.commit import execute
from application.guard_monitor import GuardMonitor
from application.version_access import readable_version
from domain.common.errors import Forbidden
from domain.common.names import Ref, check_prompt_name
from domain.lifecycle.authorization import Caller
from domain.lifecycle.commands import Command
from domain.lifecycle.state import Version
from store.change_notifier import ChangeNotifier
from store.db import clock
from store.db.database import Database
from store.eventlog import command_handler
from store.registry import catalog
from store.registry.catalog import FoundRelease


class Stamp(TypedDict):
    by: str
    at: datetime


@dataclass(frozen=True)
class Context:
    caller: Caller
    database: Database
    notifier: ChangeNotifier
    guards: GuardMonitor
    idempotency_key: str | None = None

    async def now(self) -> datetime:
        return await self.database.read(clock.now)

    def stamp(self) -> Stamp:
        """Return a command's actor and a provisional time. The database's time replaces it before `decide` runs."""
        return {"by": self.caller.actor, "at": datetime.now(UTC)}

    async def execute(self, prompt: str, command: Command) -> command_handler.CommandResult:
        self.caller.require_command(prompt, command)
        key = f"{self.idempotency_key or uuid4().hex}:{command.type}:{prompt}"
        return await execute(self.database, self.notifier, prompt, command, sha256(key.encode()).hexdigest())

    async def dry_run(self, prompt: str, command: Command) -> command_handler.CommandResult:
        """Decide a command without committing it. The caller needs only the right to read the prompt."""
        self.caller.require_prompt(prompt)
        return await self.database.read(
            lambda session: command_handler.dry_run(session, prompt, command_handler.dated_now(session, command))
        )

    def why_forbidden(self, prompt: str, command: Command) -> str | None:
        """Explain why the caller's token does not allow a command. None if the token allows it."""
        try:
            self.caller.require_command(prompt, command)
        except Forbidden as refusal:
            return str(refusal)
        return None

    async def version(self, ref: str) -> tuple[str, Version]:
        """Resolve a ref to the prompt's name and the version, if the caller may read the version."""
        parsed = Ref.parse(ref)
        self.caller.require_prompt(parsed.prompt)
        return parsed.prompt, await self.database.read(readable_version, self.caller, parsed)

    async def release(self, id_or_prompt: str) -> FoundRelease:
        if not check_prompt_name(id_or_prompt).startswith("rel_"):
            self.caller.require_prompt(id_or_prompt)
        found = await self.database.read(catalog.release, id_or_prompt)
        self.caller.require_prompt(found.prompt)
        return found
