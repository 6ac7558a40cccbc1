"""Finds versions by serial, the permanent integer of each version, and finds the versions that were imported."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from sqlmodel import Session, col, select

from domain.common.names import Env
from domain.lifecycle.state import Version
from store.db.tables.projections import VersionRow
from store.registry.catalog import ever_served_in


def number_of(session: Session, prompt: str, serial: int) -> str | None:
    query = select(VersionRow.number).where(VersionRow.prompt == prompt, VersionRow.serial == serial)
    return session.exec(query).first()


def origin(session: Session, prompt: str, up_to: int | None = None) -> Version | None:
    """Returns the prompt's last imported version, among those whose serial is at most `up_to`."""
    # Quotes inside a JSON string are escaped, so an author's text cannot match.
    query = select(VersionRow.data).where(VersionRow.prompt == prompt, col(VersionRow.about).contains('"imported":{'))
    query = query if up_to is None else query.where(VersionRow.serial <= up_to)
    data = session.exec(query.order_by(col(VersionRow.serial).desc()).limit(1)).first()
    return Version.model_validate_json(data) if data else None


def by_prompt(session: Session, prefix: str, served_in: Sequence[Env] | None) -> Iterator[tuple[str, dict[str, int]]]:
    """Yields each prompt in name order, with a map from version number to serial, lowest serial first."""
    query = select(VersionRow.prompt, VersionRow.number, VersionRow.serial)
    query = query.where(col(VersionRow.prompt).startswith(prefix, autoescape=True))
    query = query.where(ever_served_in(served_in))
    rows = session.exec(query.order_by(col(VersionRow.prompt), col(VersionRow.serial))).all()
    for name, versions_of_prompt in groupby(rows, key=lambda row: row[0]):
        yield name, {number: serial for _, number, serial in versions_of_prompt}
