"""Builds the summary and the full view of a version."""

from datetime import datetime
from typing import Self

from pydantic import BaseModel, ConfigDict
from sqlmodel import Session

from domain.common.names import ENVS, Env
from domain.common.version_numbers import sort_key
from domain.evals.gate import GateVerdict
from domain.lifecycle.authorization import Caller
from domain.lifecycle.state import ReleaseState, SuiteRef, Version
from domain.prompts.content import About, Content
from store.registry import catalog, prompt_search


class VersionSummary(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    name: str
    version: str
    hash: str
    author: str
    published_at: datetime
    about: About
    suite: SuiteRef | None
    deprecated: str | None
    """The reason, if the version is deprecated."""

    @classmethod
    def of(cls, name: str, version: Version) -> Self:
        return cls.model_validate(dict(version) | {"name": name, "version": version.number})


class NewestRelease(BaseModel):
    id: str
    state: ReleaseState
    gate: GateVerdict | None


class UsedBy(BaseModel):
    prompt: str
    version: str
    includes: str
    older: bool


class VersionView(VersionSummary):
    content: Content
    served_in: tuple[Env, ...] = ()
    """Where the version is stable or the candidate now. This field and the rest are empty for an app's token."""
    release: NewestRelease | None = None
    used_by: tuple[UsedBy, ...] = ()
    """The latest and the served versions of prompts that include this prompt, and whether at an older version."""


def view_of(session: Session, caller: Caller, name: str, version: Version) -> VersionView:
    view = VersionView.of(name, version)
    if not caller.has("viewer"):
        return view
    state, release = catalog.prompt(session, name), catalog.newest_release(session, name, version.number)
    view.served_in = tuple(e for e in ENVS if caller.covers(name, e) and version.number in state.pin(e).versions())
    view.release = NewestRelease.model_validate(release, from_attributes=True) if release else None
    view.used_by = tuple(
        UsedBy(**use._asdict(), older=sort_key(use.includes) < sort_key(version.number))
        for use in prompt_search.uses(session, name)
        if caller.covers(use.prompt)
    )
    return view
