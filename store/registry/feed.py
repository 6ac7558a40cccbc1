"""Reads what an environment serves, for clients that keep it in memory: in full, or the changes since a position."""

import json
from collections.abc import Iterable
from functools import cached_property
from typing import Any

from sqlalchemy import String, column, values
from sqlmodel import Session, col, select

from domain.common.names import Env
from domain.common.value import Value
from domain.lifecycle.events import PolicySet
from domain.lifecycle.hash_chain import GENESIS
from domain.lifecycle.state import Version
from domain.prompts.content import Content
from domain.rollout.pins import Pin
from store.db.tables.log import EventRow
from store.db.tables.projections import PinRow, PromptRow, VersionRow
from store.eventlog import log


class ServedVersion(Value):
    name: str
    version: str
    hash: str
    content: Content


class Feed(Value):
    since: str | None
    """The position that the client asked from. A client that is at another position ignores this feed."""
    position: str
    """`seq:hash` of the log's last event. Send it back as `since`."""
    full: bool
    """Whether this replaces all that the client holds."""
    pins: dict[str, dict[str, Any]]
    """A pin with no `stables` serves nothing any more. `capture` is the share of calls whose inputs to send."""
    versions: list[ServedVersion]
    """Every version that these pins name."""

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


def read(session: Session, env: Env, since: str | None, prefix: str = "") -> Feed:
    after, head = _known_seq(session, since), log.head(session)
    rows = [row for row in _changed_prompts(session, env, after) if row[0].startswith(prefix)]
    pins = {name: Pin.model_validate_json(pin) for name, pin, _ in rows}
    # Validating each whole policy would double the time of a first load.
    rates = {name: json.loads(state)["policy"]["capture"]["rate"] for name, _, state in rows}
    return Feed(
        since=since or None,
        position=f"{head.seq}:{head.hash}" if head else f"0:{GENESIS}",
        full=after is None,
        pins={name: pin.for_router() | {"capture": rates[name]} for name, pin in pins.items()},
        versions=list(_versions(session, [(name, number) for name, pin in pins.items() for number in pin.versions()])),
    )


def _changed_prompts(session: Session, env: Env, after: int | None) -> Iterable[tuple[str, str, str]]:
    """Returns the name, pin and state of each prompt whose pin or policy changed after the event `after`."""
    query = select(PinRow.prompt, PinRow.data, PromptRow.data).where(PinRow.env == env, PromptRow.name == PinRow.prompt)
    if after is None:
        return session.exec(query.order_by(col(PinRow.prompt)))
    new_policy = select(EventRow.prompt).where(EventRow.seq > after, EventRow.type == PolicySet.type)
    # Two queries, so that each can use its index.
    causes = col(PinRow.seq) > after, col(PinRow.prompt).in_(new_policy)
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
