"""Reads prompts, versions, releases and pins from the projections."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from sqlalchemy.orm import aliased
from sqlmodel import Session, col, func, select

from domain.common.errors import NotFound
from domain.common.names import ENVS, Ref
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


def versions(session: Session, name: str) -> list[Version]:
    prompt(session, name)
    query = select(VersionRow.data).where(VersionRow.prompt == name).order_by(col(VersionRow.sort_key))
    return [Version.model_validate_json(data) for data in session.exec(query)]


def version(session: Session, ref: Ref) -> Version:
    """Returns the version that a reference selects.

    `@latest` is the highest version that is not deprecated, and is a pre-release only when there is no other.
    """
    query, number = select(VersionRow.data).where(VersionRow.prompt == ref.prompt).limit(1), ref.selector
    if ref.selector == "latest":
        order = col(VersionRow.prerelease), col(VersionRow.sort_key).desc()
        query = query.where(~col(VersionRow.deprecated)).order_by(*order)
    elif ref.selector in ENVS:
        if (stable := prompt(session, ref.prompt).pin(ref.selector).stable()) is None:
            raise NotFound(f"{ref.selector} serves no version of {ref.prompt}.")
        query = query.where(VersionRow.number == stable)
    else:
        query = query.where(VersionRow.number == number)
    if (data := session.exec(query).first()) is None:
        prompt(session, ref.prompt)
        number = "that is not deprecated" if number == "latest" else number
        raise NotFound(f"{ref.prompt} has no version {number}. `promptramp versions {ref.prompt}` lists them.")
    return Version.model_validate_json(data)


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
