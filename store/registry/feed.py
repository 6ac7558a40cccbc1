"""Reads what an environment serves, for clients that keep it in memory: in full, or the changes since a position."""

import json
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

from pydantic import Field
from sqlalchemy import String, column, values
from sqlmodel import Session, col, or_, select

from domain.common.names import Env
from domain.common.value import Value, fingerprint
from domain.lifecycle.events import PolicySet
from domain.lifecycle.hash_chain import GENESIS
from domain.lifecycle.state import Version
from domain.prompts.content import Content
from domain.rollout.older_clients import lacking, servable_pin
from domain.rollout.pins import Override, Pin
from promptramp._core.capabilities import SDK_FEATURES, Features
from store.db.tables.log import EventRow
from store.db.tables.projections import PinRow, PromptRow, VersionRow
from store.eventlog import log

HAS_LIVE_SUBJECT = or_(col(PinRow.data).contains('"candidate":{'), col(PinRow.data).contains('"split":{'))
"""Selects the pins with a canary or an experiment, without parsing every pin."""

Overrides = Mapping[str, Override]
"""By the id of a release or an experiment."""


class ServedVersion(Value):
    name: str
    version: str
    hash: str
    content: Content


class Feed(Value):
    since: str | None
    """The position that the client asked from. A client that is at another position ignores this feed."""
    position: str
    """Starts with `seq:hash` of the log's last event. Send it back as `since`."""
    full: bool
    """Whether this replaces all that the client holds."""
    pins: dict[str, dict[str, Any]]
    """A pin with no `stables` serves nothing any more. `capture` is the share of calls whose inputs to send.

    With `capture_outputs`, send their outputs too. `sampling` replaces the share for a call with a key: it is
    `in_panels` if the key's bucket for `id`, in percent, is within one of `panels`, and otherwise `elsewhere`.

    A client that has been cut off for a pin's `max_unguarded`, in seconds, serves only its stable versions.
    """
    versions: list[ServedVersion]
    """Every version that these pins name."""
    unguarded_for: dict[str, float] = Field(default_factory=dict, exclude_if=lambda lags: not lags)
    """By prompt: how many seconds of its `max_unguarded` have already passed."""

    def within(self, prefix: str) -> "Feed":
        if all(name.startswith(prefix) for name in self.pins):
            return self
        pins = {name: pin for name, pin in self.pins.items() if name.startswith(prefix)}
        versions = [version for version in self.versions if version.name in pins]
        return Feed(since=self.since, position=self.position, full=self.full, pins=pins, versions=versions)

    @cached_property
    def text(self) -> str:
        """Returns the feed as JSON, serialised once however many streams send it."""
        return self.model_dump_json()


def read(
    session: Session,
    env: Env,
    features: Features,
    since: str | None,
    prefix: str = "",
    overrides: Overrides | None = None,
) -> Feed:
    """Returns the feed for a client that has these features.

    Pins depend on more than the log, so a position may end with two digests. One is of the features: an app that was
    upgraded starts from the older SDK's disk cache, and needs every pin again. The other is of the overrides.
    """
    overrides = overrides or {}
    start, _, digest_then = (since or "").partition("/")
    in_log, _, features_then = start.partition("~")
    features_now = fingerprint(sorted(features))[:6] if features else ""
    digest = fingerprint(overrides)[:12] if overrides else ""
    after, head = _known_seq(session, in_log) if features_then == features_now else None, log.head(session)
    changed = _changed_prompts(session, env, after, with_live=digest_then != digest)
    rows = [row for row in changed if row[0].startswith(prefix)]
    pins = {name: Pin.model_validate_json(pin) for name, pin, _ in rows}
    versions = list(_versions(session, _named_by(pins)))
    if features != SDK_FEATURES and (affected := {v.name for v in versions if lacking(features, v.content)}):
        held = {name: pin_for(session, name, pins[name], features) for name in sorted(affected)}
        pins |= held
        versions = [*(v for v in versions if v.name not in held), *_versions(session, _named_by(held))]
    # Validating each whole policy would double the time of a first load.
    captures = {name: json.loads(state)["policy"]["capture"] for name, _, state in rows}
    return Feed(
        since=since or None,
        position=(f"{head.seq}:{head.hash}" if head else f"0:{GENESIS}")
        + (features_now and f"~{features_now}")
        + (digest and f"/{digest}"),
        full=after is None,
        pins={name: _on_the_wire(pin, captures[name], overrides.get(pin.subject or "")) for name, pin in pins.items()},
        versions=versions,
    )


def _on_the_wire(pin: Pin, capture: Mapping[str, Any], override: Override | None) -> dict[str, Any]:
    return pin.for_router(override) | pin.capture_terms(capture["rate"], capture.get("outputs", False), override)


def pin_for(session: Session, name: str, pin: Pin, features: Features) -> Pin:
    """Returns a prompt's pin as a client with these features gets it."""
    versions = _versions(session, [(name, number) for number in {*pin.history, *pin.versions()}])
    servable = {version.version for version in versions if not lacking(features, version.content)}
    return servable_pin(pin, servable.__contains__)


def _named_by(pins: Mapping[str, Pin]) -> list[tuple[str, str]]:
    return [(name, number) for name, pin in pins.items() for number in pin.versions()]


def _changed_prompts(session: Session, env: Env, after: int | None, with_live: bool) -> Iterable[tuple[str, str, str]]:
    """Returns the name, pin and state of each prompt whose pin or policy changed after the event `after`.

    `with_live` adds each prompt that has a canary or an experiment.
    """
    query = select(PinRow.prompt, PinRow.data, PromptRow.data).where(PinRow.env == env, PromptRow.name == PinRow.prompt)
    if after is None:
        return session.exec(query.order_by(col(PinRow.prompt)))
    new_policy = select(EventRow.prompt).where(EventRow.seq > after, EventRow.type == PolicySet.type)
    # Separate queries, so that each can use its index.
    causes = col(PinRow.seq) > after, col(PinRow.prompt).in_(new_policy), *([HAS_LIVE_SUBJECT] if with_live else [])
    return [row for cause in causes for row in session.exec(query.where(cause))]


def _known_seq(session: Session, position: str | None) -> int | None:
    """Returns a position's sequence number, or None if the log lacks that position, as after a restore from backup."""
    seq, _, claimed = (position or "").partition(":")
    if not (seq.isascii() and seq.isdigit() and len(seq) < 19):
        return None
    actual = session.exec(select(EventRow.hash).where(EventRow.seq == int(seq))).first() if int(seq) else GENESIS
    return int(seq) if actual == claimed else None


def _versions(session: Session, wanted: list[tuple[str, str]]) -> Iterable[ServedVersion]:
    for start in range(0, len(wanted), 500):
        # Joined, since with `IN` SQLite would read every version of each prompt.
        batch = (
            values(column("prompt", String), column("number", String)).data(wanted[start : start + 500]).cte("wanted")
        )
        is_wanted = VersionRow.prompt == batch.c.prompt, VersionRow.number == batch.c.number
        query = select(VersionRow.prompt, VersionRow.data).where(*is_wanted)
        for name, data in session.exec(query):
            version = Version.model_validate_json(data)
            yield ServedVersion(name=name, version=version.number, hash=version.hash, content=version.content)
