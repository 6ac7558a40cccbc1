"""Reads prompts, versions, releases and pins from the projections."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import ColumnElement, or_, true
from sqlalchemy.orm import aliased
from sqlmodel import Session, col, func, select

from domain.common.errors import NotFound
from domain.common.names import ENVS, Env, Ref
from domain.common.value import did_you_mean
from domain.lifecycle.state import PromptState, Release, Version
from store.db.tables.projections import PinChangeRow, PinRow, PromptRow, ReleaseRow, VersionRow
from store.eventlog.projections import load_head


class FoundRelease(NamedTuple):
    prompt: str
    release: Release


def prompt(session: Session, name: str) -> PromptState:
    """Returns a prompt's policy and pins, without versions or releases."""
    state, position = load_head(session, name)
    if not position:
        # Suggestions come only from the same folder, so that a token limited to that folder learns no other names.
        folder = col(PromptRow.name).startswith(name[: name.rfind("/") + 1], autoescape=True)
        near = did_you_mean(name, session.exec(select(PromptRow.name).where(folder)))
        raise NotFound(f'There is no prompt named "{name}".{near}')
    return state


def ever_served_in(envs: Sequence[Env] | None) -> ColumnElement[bool]:
    """Selects the versions that any of these environments has served. None selects every version."""
    return true() if envs is None else or_(*(col(VersionRow.ever_served_in).contains(env) for env in envs))


def versions(session: Session, name: str, served_in: Sequence[Env] | None = None) -> list[Version]:
    query = select(VersionRow.data).where(VersionRow.prompt == name, ever_served_in(served_in))
    return [Version.model_validate_json(data) for data in session.exec(query.order_by(col(VersionRow.sort_key)))]


def find_version(session: Session, ref: Ref, served_in: Sequence[Env] | None = None) -> Version | None:
    """Returns the version that a reference selects, among those that `served_in` have served, if given.

    `@latest` is the highest version that is not deprecated, and is a pre-release only when there is no other.
    """
    query = select(VersionRow.data).where(VersionRow.prompt == ref.prompt, ever_served_in(served_in)).limit(1)
    if ref.selector == "latest":
        order = col(VersionRow.prerelease), col(VersionRow.sort_key).desc()
        query = query.where(~col(VersionRow.deprecated)).order_by(*order)
    elif ref.selector in ENVS:
        query = query.where(VersionRow.number == load_head(session, ref.prompt)[0].pin(ref.selector).stable())
    else:
        query = query.where(VersionRow.number == ref.selector)
    data = session.exec(query).first()
    return Version.model_validate_json(data) if data else None


def version(session: Session, ref: Ref) -> Version:
    if found := find_version(session, ref):
        return found
    prompt(session, ref.prompt)
    if ref.selector in ENVS:
        raise NotFound(f"{ref.selector} serves no version of {ref.prompt}.")
    number = "that is not deprecated" if ref.selector == "latest" else ref.selector
    raise NotFound(f"{ref.prompt} has no version {number}. `promptramp versions {ref.prompt}` lists them.")


def release(session: Session, id_or_prompt: str) -> FoundRelease:
    """Returns the release with this id, or the newest release of the prompt with this name."""
    query = select(ReleaseRow.prompt, ReleaseRow.data).order_by(col(ReleaseRow.started_seq).desc()).limit(1)
    for column in (ReleaseRow.id, ReleaseRow.prompt):
        if row := session.exec(query.where(column == id_or_prompt)).first():
            return FoundRelease(row[0], Release.model_validate_json(row[1]))
    if id_or_prompt.startswith("rel_"):
        raise NotFound(f"There is no release {id_or_prompt}.")
    if not prompt(session, id_or_prompt).last_serial:
        raise NotFound(
            f"{id_or_prompt} has a policy, but no version and no release yet. `promptramp list` has the rest."
        )
    raise NotFound(f"{id_or_prompt} has no release yet. `promptramp release {id_or_prompt}@latest` starts one.")


def newest_release(session: Session, name: str, number: str) -> Release | None:
    query = select(ReleaseRow.data).where(ReleaseRow.prompt == name, ReleaseRow.version == number)
    data = session.exec(query.order_by(col(ReleaseRow.started_seq).desc()).limit(1)).first()
    return Release.model_validate_json(data) if data else None


def last_rollback(session: Session, name: str, number: str, before: datetime) -> Release | None:
    query = select(ReleaseRow.data).where(
        ReleaseRow.prompt == name, ReleaseRow.version == number, ReleaseRow.state == "rolled_back"
    )
    found = map(Release.model_validate_json, session.exec(query.order_by(col(ReleaseRow.started_seq).desc())).all())
    return next((release for release in found if release.entered_at < before), None)


def releases(
    session: Session, name: str | None = None, states: Sequence[str] = (), limit: int | None = None, prefix: str = ""
) -> list[FoundRelease]:
    """Returns the matching releases, newest first."""
    query = select(ReleaseRow.prompt, ReleaseRow.data).order_by(col(ReleaseRow.started_seq).desc()).limit(limit)
    if name is not None:
        query = query.where(ReleaseRow.prompt == prompt(session, name).name)
    if prefix:
        query = query.where(col(ReleaseRow.prompt).startswith(prefix, autoescape=True))
    if states:
        query = query.where(col(ReleaseRow.state).in_(states))
    return [FoundRelease(owner, Release.model_validate_json(data)) for owner, data in session.exec(query)]


def pins(session: Session, name: str | None = None, at: datetime | None = None) -> list[PinChangeRow]:
    """Returns what each environment serves now, or served at the time `at`."""
    change = aliased(PinChangeRow)
    last = select(func.max(change.seq)).where(change.prompt == PinRow.prompt, change.env == PinRow.env)
    last = last if at is None else last.where(change.at <= at)
    query = select(PinChangeRow).where(
        PinChangeRow.prompt == PinRow.prompt,
        PinChangeRow.env == PinRow.env,
        PinChangeRow.seq == last.correlate(PinRow).scalar_subquery(),
        col(PinChangeRow.version).is_not(None),
    )
    if name is not None:
        query = query.where(PinRow.prompt == prompt(session, name).name)
    return sorted(session.exec(query), key=lambda row: (row.prompt, ENVS.index(row.env)))
