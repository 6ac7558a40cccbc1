"""Finding versions by their permanent integers, and by the names that they were imported under."""

from collections.abc import Iterator
from itertools import groupby

from sqlmodel import Session, col, select

from domain.lifecycle.state import Version
from store.db.tables.projections import VersionRow


def number_of(session: Session, prompt: str, serial: int) -> str | None:
    query = select(VersionRow.number).where(VersionRow.prompt == prompt, VersionRow.serial == serial)
    return session.exec(query).first()


def origin(session: Session, prompt: str, up_to: int | None = None) -> Version | None:
    """The prompt's last imported version."""
    # Quotes inside a JSON string are escaped, so no text of an author's can match.
    query = select(VersionRow.data).where(VersionRow.prompt == prompt, col(VersionRow.about).contains('"imported":{'))
    query = query if up_to is None else query.where(VersionRow.serial <= up_to)
    data = session.exec(query.order_by(col(VersionRow.serial).desc()).limit(1)).first()
    return Version.model_validate_json(data) if data else None


def by_prompt(session: Session, prefix: str, just_served: bool) -> Iterator[tuple[str, dict[str, int]]]:
    """In name order, with each version's integer by its number, lowest integer first."""
    query = select(VersionRow.prompt, VersionRow.number, VersionRow.serial)
    query = query.where(col(VersionRow.prompt).startswith(prefix, autoescape=True))
    query = query.where(col(VersionRow.served)) if just_served else query
    rows = session.exec(query.order_by(col(VersionRow.prompt), col(VersionRow.serial))).all()
    for name, some in groupby(rows, key=lambda row: row[0]):
        yield name, {number: serial for _, number, serial in some}
