"""Bringing a database to this program's schema, and refusing one that is not there."""

from functools import cache
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import text
from sqlmodel import Session, select

from store.db.database import DatabaseUnavailable
from store.db.tables.operation import InstallationRow
from store.eventlog import replay

_MIGRATIONS = Path(__file__).parent / "migrations"
_REVISION = text("SELECT version_num FROM alembic_version")


class WrongSchema(DatabaseUnavailable):
    pass


def upgrade(session: Session) -> str:
    """Run it through `Database.append`, so that two processes that start together take turns. Gives the revision."""
    if not _is_newest(before := _current(session)):
        config = Config(attributes={"connection": session.connection()})
        config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
        command.upgrade(config, "head")
        if before is not None:
            # So a migration never has to reshape a projection's rows, and `verify` passes afterwards.
            replay.rebuild_at_once(session)
    return _known()[0]


def installation(session: Session) -> str:
    """The installation's id, from a database that this program can use."""
    _require(_current(session))
    return session.exec(select(InstallationRow.id)).one()


def require_newest(session: Session) -> None:
    """One cheap query, for a database that has been migrated before."""
    _require(session.connection().execute(_REVISION).scalar())


def _require(revision: str | None) -> None:
    if not _is_newest(revision):
        raise WrongSchema("The database's schema is not up to date. Run `promptramp db upgrade`.")


def _is_newest(revision: str | None) -> bool:
    if revision is not None and revision not in _known():
        raise WrongSchema(f"The database has the schema {revision}, which is newer than this program. Upgrade it.")
    return revision == _known()[0]


def _current(session: Session) -> str | None:
    return MigrationContext.configure(session.connection()).get_current_revision()


@cache
def _known() -> list[str]:
    """Newest first."""
    return [script.revision for script in ScriptDirectory(_MIGRATIONS).walk_revisions()]
