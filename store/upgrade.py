"""Migrates a database to this program's schema."""

from alembic import command
from alembic.config import Config
from sqlmodel import Session

from store.db import schema
from store.eventlog import replay


def migrate(session: Session) -> str:
    """Applies the missing migrations, and returns the new revision.

    Run it through `Database.append`, so that two processes that start together do not both migrate.
    """
    if not schema.is_newest(before := schema.current_revision(session)):
        config = Config(attributes={"connection": session.connection()})
        config.set_main_option("script_location", str(schema.MIGRATIONS).replace("%", "%%"))
        command.upgrade(config, "head")
        if before is not None:
            # Rebuilding spares migrations from reshaping a projection's rows, and makes `verify` pass afterwards.
            replay.rebuild_at_once(session)
    return schema.known_revisions()[0]
