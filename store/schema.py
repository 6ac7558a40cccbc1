"""Bringing a database to this program's schema, and refusing one that is not there."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlmodel import Session, select

from promptramp import PromptrampError
from store.tables.operation import InstallationRow

_MIGRATIONS = Path(__file__).parent / "migrations"


def upgrade(session: Session) -> str:
    """Run it through `Database.append`, so that two processes that start together take turns. Gives the revision."""
    current, newest = _revisions(session)
    if current != newest:
        config = Config(attributes={"connection": session.connection()})
        config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
        command.upgrade(config, "head")
    return newest


def installation(session: Session) -> str:
    """The installation's id, from a database that this program can use."""
    current, newest = _revisions(session)
    if current != newest:
        raise PromptrampError("The database's schema is not up to date. Run `promptramp db upgrade`.")
    return session.exec(select(InstallationRow.id)).one()


def _revisions(session: Session) -> tuple[str | None, str]:
    known = [script.revision for script in ScriptDirectory(_MIGRATIONS).walk_revisions()]
    current = MigrationContext.configure(session.connection()).get_current_revision()
    if current is not None and current not in known:
        raise PromptrampError(f"The database has the schema {current}, which is newer than this program. Upgrade it.")
    return current, known[0]
