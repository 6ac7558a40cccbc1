"""Lists and filters prompts, and finds the prompts that include a given prompt."""

from collections import defaultdict
from itertools import islice
from typing import Any, NamedTuple

from sqlalchemy.orm import aliased
from sqlmodel import Session, col, select

from domain.common.names import Env
from domain.prompts.content import About
from domain.rollout.pins import Pin
from store.db.tables.projections import LayerRow, PinRow, PromptRow, VersionRow


class PromptListing(NamedTuple):
    name: str
    latest: str
    about: About
    pins: dict[Env, Pin]


class Use(NamedTuple):
    prompt: str
    version: str
    includes: str


class PromptFilter(NamedTuple):
    prefix: str = ""
    tags: tuple[str, ...] = ()
    owner: str | None = None
    search: str = ""

    def admits(self, name: str, about: About) -> bool:
        return (
            name.startswith(self.prefix)
            and {tag.casefold() for tag in self.tags} <= {tag.casefold() for tag in about.tags}
            and (self.owner is None or self.owner.casefold() == (about.owner or "").casefold())
            and self.search.casefold() in f"{name}\n{about.description}".casefold()
        )


def prompts(session: Session, wanted: PromptFilter, after: str, limit: int) -> list[PromptListing]:
    """Returns a page of matching prompts, by name.

    A prompt's owner, tags and description are those of its latest version.
    """
    query = select(PromptRow.name, VersionRow.number, VersionRow.about).where(
        VersionRow.prompt == PromptRow.name,
        VersionRow.number == _latest_number(),
        PromptRow.name > after,
        PromptRow.name >= wanted.prefix,
    )
    rows = session.exec(query.order_by(col(PromptRow.name)))
    candidates = ((name, number, About.model_validate_json(about)) for name, number, about in rows)
    page = list(islice((row for row in candidates if wanted.admits(row[0], row[2])), limit))
    rows.close()
    pins = _pins(session, [name for name, _, _ in page])
    return [PromptListing(name, number, about, pins[name]) for name, number, about in page]


def uses(session: Session, layer: str) -> list[Use]:
    """Returns the versions that include a prompt, among each prompt's latest version and the versions being served."""
    query = select(LayerRow.prompt, LayerRow.number, LayerRow.layer_number, _latest_number())
    query = query.where(LayerRow.layer == layer, PromptRow.name == LayerRow.prompt)
    rows = session.exec(query.order_by(col(LayerRow.prompt), col(LayerRow.number))).all()
    pins = _pins(session, list({row[0] for row in rows}))
    return [
        Use(prompt, number, includes)
        for prompt, number, includes, latest in rows
        if number == latest or any(number in pin.versions() for pin in pins[prompt].values())
    ]


def _latest_number() -> Any:
    """Returns a subquery for a prompt's `@latest` version number.

    If candidates version is deprecated, a deprecated version is chosen, so that the prompt is still listed.
    """
    version = aliased(VersionRow)
    order = col(version.deprecated), col(version.prerelease), col(version.sort_key).desc()
    query = select(version.number).where(version.prompt == PromptRow.name).order_by(*order).limit(1)
    return query.correlate(PromptRow).scalar_subquery()


def _pins(session: Session, names: list[str]) -> dict[str, dict[Any, Pin]]:
    pins: dict[str, dict[Any, Pin]] = defaultdict(dict)
    for start in range(0, len(names), 500):
        in_batch = col(PinRow.prompt).in_(names[start : start + 500])
        for name, env, data in session.exec(select(PinRow.prompt, PinRow.env, PinRow.data).where(in_batch)):
            pins[name][env] = Pin.model_validate_json(data)
    return pins
