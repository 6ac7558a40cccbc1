from datetime import datetime
from typing import Self

from fastapi import APIRouter
from pydantic import BaseModel, Field

from api.context import AsApp, AsAuthor
from domain.base import Value
from domain.commands import Publish
from domain.content import About, Content
from domain.events import VersionEvent
from domain.names import Actor, PromptName
from domain.numbers import Bump, Number
from domain.rules.numbering import number_for
from domain.state import SuiteRef, Version
from store import catalog, suites

router = APIRouter(prefix="/v1", tags=["versions"])


class NewVersion(Value):
    name: PromptName
    version: Number | None = None
    """Left out, it is the next number that the change requires."""
    bump: Bump | None = None
    content: Content
    about: About = About()
    suite: str | None = Field(None, pattern=r"^[0-9a-f]{64}$")
    """The hash that `POST /v1/suites` gave."""
    on_behalf_of: Actor | None = None


class Published(BaseModel):
    name: str
    version: str
    hash: str
    changed: bool


class VersionSummary(BaseModel):
    name: str
    version: str
    hash: str
    author: str
    published_at: datetime
    about: About
    suite: SuiteRef | None
    deprecated: str | None

    @classmethod
    def of(cls, name: str, version: Version) -> Self:
        return cls.model_validate(dict(version) | {"name": name, "version": version.number})


class VersionView(VersionSummary):
    content: Content


@router.post("/versions")
async def publish(context: AsAuthor, body: NewVersion) -> Published:
    command = Publish(
        **context.stamp(),
        content=body.content,
        about=body.about,
        version=body.version,
        bump=body.bump,
        suite=await context.database.read(suites.reference, body.suite) if body.suite else None,
        on_behalf_of=body.on_behalf_of,
    )
    events, state = await context.execute(body.name, command)
    number = next((e.version for e in events if isinstance(e, VersionEvent)), None) or number_for(state, command)
    return Published(name=body.name, version=number, hash=state.version(number).hash, changed=bool(events))


@router.get("/versions")
async def list_versions(context: AsApp, prompt: PromptName) -> list[VersionSummary]:
    """Oldest first, by semver."""
    context.caller.require_prompt(prompt)
    versions = await context.database.read(catalog.versions, prompt)
    return [VersionSummary.of(prompt, v) for v in versions if v.served or context.caller.has("viewer")]


@router.get("/version")
async def get_version(context: AsApp, ref: str) -> VersionView:
    """`ref` is `name@1.2.0`, `name@prod`, `name@staging`, `name@dev` or `name@latest`."""
    return VersionView.of(*await context.version(ref))
