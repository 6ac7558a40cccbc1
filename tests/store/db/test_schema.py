import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import text

from promptramp import PromptrampError
from store import upgrade
from store.db import schema, tables
from store.db.database import Database
from tests.support.marks import on_both_databases

pytestmark = on_both_databases


async def test_the_migrations_create_the_tables_that_the_code_declares(database):
    def differences(session):
        context = MigrationContext.configure(session.connection(), opts={"compare_server_default": True})
        return compare_metadata(context, tables.metadata())

    assert await database.read(differences) == []


async def test_upgrading_twice_keeps_the_installation(database):
    before = await database.read(schema.installation)
    await database.append(upgrade.migrate)
    assert await database.read(schema.installation) == before


async def test_an_empty_database_is_refused_with_the_command_that_upgrades_it(database_url):
    database = Database(database_url)
    with pytest.raises(PromptrampError, match="promptramp db upgrade"):
        await database.read(schema.installation)
    database.close()


async def test_a_database_newer_than_the_program_is_refused(database):
    await database.write(lambda s: s.connection().execute(text("UPDATE alembic_version SET version_num = '9999'")))

    for attempt in (database.read(schema.installation), database.append(upgrade.migrate)):
        with pytest.raises(PromptrampError, match="newer than this program"):
            await attempt
