"""Checks that a database has the schema that this program expects."""

from functools import cache
from pathlib import Path

from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import text
from sqlmodel import Session, select

from store.db.database import DatabaseUnavailable
from store.db.tables.operation import InstallationRow

MIGRATIONS = Path(__file__).parents[1] / "migrations"
_REVISION = text("SELECT version_num FROM alembic_version")


class WrongSchema(DatabaseUnavailable):
    pass


def installation(session: Session) -> str:
    """Returns the installation's id, after checking that this program can use the database's schema."""
    _require(current_revision(session))
    return session.exec(select(InstallationRow.id)).one()


def require_newest(session: Session) -> None:
    """Raises unless the schema is up to date.

    This is one cheap query, and needs a database that was migrated before.
    """
    _require(session.connection().execute(_REVISION).scalar())


def _require(revision: str | None) -> None:
    if not is_newest(revision):
        raise WrongSchema("The database's schema is not up to date. Run `promptramp db upgrade`.")


def is_newest(revision: str | None) -> bool:
    if revision is not None and revision not in known_revisions():
        raise WrongSchema(f"The database has the schema {revision}, which is newer than this program. Upgrade it.")
    return revision == known_revisions()[0]


def current_revision(session: Session) -> str | None:
    return MigrationContext.configure(session.connection()).get_current_revision()


@cache
def known_revisions() -> list[str]:
    """Returns this program's schema revisions, newest first."""
    return [script.revision for script in ScriptDirectory(MIGRATIONS).walk_revisions()]
