"""What an environment serves, for clients that keep it in memory: all of it, or what changed since a position."""

from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel
from sqlmodel import Session, col, select, tuple_

from domain.content import Content
from domain.names import Env
from domain.pins import Pin
from domain.state import Version
from store import log
from store.tables.log import EventRow
from store.tables.projections import PinRow, VersionRow


class ServedVersion(BaseModel):
    name: str
    version: str
    hash: str
    content: Content


class Feed(BaseModel):
    position: str
    """`seq:hash` of the log's last event. Send it back as `since`."""
    full: bool
    """Whether this replaces all that the client holds."""
    pins: dict[str, dict[str, Any]]
    """A pin with no `stables` serves nothing any more."""
    versions: list[ServedVersion]
    """Every version that these pins name."""


def read(session: Session, env: Env, since: str | None, prefix: str = "") -> Feed:
    after, head = _known_seq(session, since), log.head(session)
    rows = session.exec(select(PinRow.prompt, PinRow.data).where(PinRow.env == env, PinRow.seq > (after or 0)))
    pins = {name: Pin.model_validate_json(data) for name, data in rows if name.startswith(prefix)}
    return Feed(
        position=f"{head.seq}:{head.hash}" if head else f"0:{log.GENESIS}",
        full=after is None,
        pins={name: pin.for_router() for name, pin in pins.items()},
        versions=list(_versions(session, [(name, number) for name, pin in pins.items() for number in pin.versions()])),
    )


def _known_seq(session: Session, position: str | None) -> int | None:
    """None for a position that this log does not hold, as after a restore from backup."""
    seq, _, claimed = (position or "").partition(":")
    if not (seq.isascii() and seq.isdigit() and len(seq) < 19):
        return None
    actual = session.exec(select(EventRow.hash).where(EventRow.seq == int(seq))).first() if int(seq) else log.GENESIS
    return int(seq) if actual == claimed else None


def _versions(session: Session, wanted: list[tuple[str, str]]) -> Iterable[ServedVersion]:
    for start in range(0, len(wanted), 500):
        some = wanted[start : start + 500]
        query = select(VersionRow.prompt, VersionRow.data).where(
            # SQLite uses no index for the pairs alone.
            col(VersionRow.prompt).in_({name for name, _ in some}),
            tuple_(col(VersionRow.prompt), col(VersionRow.number)).in_(some),
        )
        for name, data in session.exec(query):
            version = Version.model_validate_json(data)
            yield ServedVersion(name=name, version=version.number, hash=version.hash, content=version.content)
