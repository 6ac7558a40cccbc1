"""Reads prompts in the form that Langfuse's clients expect."""

from collections.abc import Iterator
from datetime import datetime
from math import ceil
from typing import Any, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict
from pydantic.alias_generators import to_camel
from sqlmodel import Session

from application.context import Context
from application.version_access import no_such_version, readable_version
from domain.common.errors import Invalid, NotFound
from domain.common.names import Ref
from domain.common.value import Text
from domain.interop.langfuse.names import LABELS, tidy, with_hash_suffix
from domain.interop.langfuse.serving import config_of, prompt_of, type_of
from domain.lifecycle.authorization import Caller
from domain.lifecycle.state import Version
from store.registry import catalog, serials

_LABEL_OF = {env: label for label, env in reversed(LABELS.items())}


class _CamelCaseModel(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, populate_by_name=True)


class LangfusePrompt(_CamelCaseModel):
    name: str
    version: int
    semver: str
    type: Literal["text", "chat"]
    prompt: str | list[dict[str, str]]
    config: Any
    labels: list[str]
    tags: tuple[str, ...]
    commit_message: str | None
    created_at: datetime
    created_by: str


class LangfuseRow(_CamelCaseModel):
    name: str
    type: Literal["text", "chat"]
    versions: list[int]
    labels: list[str]
    tags: tuple[str, ...]
    last_updated_at: datetime
    last_config: Any


class LangfusePaging(_CamelCaseModel):
    page: int
    limit: int
    total_items: int
    total_pages: int


class LangfusePage(_CamelCaseModel):
    data: list[LangfuseRow]
    meta: LangfusePaging


async def list_langfuse_prompts(
    context: Context,
    name: Text | None = None,
    label: Text | None = None,
    tag: Text | None = None,
    since: AwareDatetime | None = None,
    until: AwareDatetime | None = None,
    page: int = 1,
    limit: int = 10,
) -> LangfusePage:
    caller = context.caller

    def wanted(row: LangfuseRow) -> bool:
        at = row.last_updated_at
        is_in_time = (since is None or since <= at) and (until is None or at < until)
        return is_in_time and name in (None, row.name) and label in (None, *row.labels) and tag in (None, *row.tags)

    def read(session: Session) -> LangfusePage:
        prompts = list(serials.by_prompt(session, caller.prefix, caller.reads_only_served_in))
        if any(value is not None for value in (name, label, tag, since, until)):
            prompts = [prompt for prompt in prompts if wanted(_row(session, caller, *prompt))]
        rows = [_row(session, caller, *prompt) for prompt in prompts[(page - 1) * limit : page * limit]]
        meta = LangfusePaging(page=page, limit=limit, total_items=len(prompts), total_pages=ceil(len(prompts) / limit))
        return LangfusePage(data=rows, meta=meta)

    return await context.database.read(read)


async def get_langfuse_prompt(
    context: Context, name: Text, label: Text | None = None, version: int | None = None
) -> LangfusePrompt:
    return await context.database.read(
        _prompt, context.caller, name, (label or "production") if version is None else version
    )


def _prompt(session: Session, caller: Caller, requested_name: str, which: str | int) -> LangfusePrompt:
    name = _local_name(session, caller, requested_name)
    version = readable_version(session, caller, Ref(name, _selector(session, caller, name, which)))
    origin, about = serials.origin(session, name, version.serial), version.about
    try:
        prompt = prompt_of(version, origin)
    except Invalid as reason:
        raise Invalid(
            f"A Langfuse client cannot render {name} {version.number}: {reason}. Use promptramp's SDK for it."
        ) from None
    return LangfusePrompt(
        name=requested_name,
        version=version.serial,
        semver=version.number,
        type=type_of(version, origin),
        prompt=prompt,
        config=config_of(version, origin),
        labels=[label for label, number in _labels(session, caller, name) if number == version.number],
        tags=about.tags,
        commit_message=about.changelog or None,
        created_at=_created_at(version),
        created_by=about.written_by or version.author,
    )


def _local_name(session: Session, caller: Caller, requested_name: str) -> str:
    """Resolve a requested name. Another spelling finds a prompt only if it was imported under that spelling."""
    if requested_name and tidy(requested_name) == requested_name:
        caller.require_prompt(requested_name)
        return requested_name
    # Refuse with a 403. A 404 would make a client drop its cached copy.
    caller.require_prompt(with_hash_suffix(requested_name))
    for name in filter(caller.covers, (with_hash_suffix(requested_name), tidy(requested_name))):
        if _langfuse_name(name, serials.origin(session, name)) == requested_name and name:
            return name
    raise NotFound(f'There is no prompt named "{requested_name[:200]}".')


def _langfuse_name(name: str, origin: Version | None) -> str:
    return origin.about.imported.name if origin and origin.about.imported else name


def _selector(session: Session, caller: Caller, name: str, which: str | int) -> str:
    if isinstance(which, int):
        if (number := serials.number_of(session, name, which)) is None:
            raise no_such_version(caller, name, which)
        return number
    if which == "latest":
        return which
    if which not in LABELS:
        raise NotFound(f'There is no label "{which[:200]}". The labels are {", ".join(LABELS)} and latest.')
    caller.require_env(LABELS[which])
    return LABELS[which]


def _labels(session: Session, caller: Caller, name: str) -> Iterator[tuple[str, str | None]]:
    state = catalog.prompt(session, name)
    yield from (
        (label, state.pin(env).stable()) for env, label in reversed(_LABEL_OF.items()) if caller.covers(name, env)
    )
    if latest := catalog.find_version(session, Ref(name, "latest"), caller.reads_only_served_in):
        yield "latest", latest.number


def _created_at(version: Version) -> datetime:
    return (version.about.imported and version.about.imported.created_at) or version.published_at


def _row(session: Session, caller: Caller, name: str, integers: dict[str, int]) -> LangfuseRow:
    newest = catalog.version(session, Ref(name, list(integers)[-1]))
    origin = serials.origin(session, name, newest.serial)
    return LangfuseRow(
        name=_langfuse_name(name, origin),
        type=type_of(newest, origin),
        versions=list(integers.values()),
        labels=[label for label, number in _labels(session, caller, name) if number in integers],
        tags=newest.about.tags,
        last_updated_at=_created_at(newest),
        last_config=config_of(newest, origin),
    )
