"""Tests that the calls which 0.1.0 stored count in their arms."""

from contextlib import closing

from sqlalchemy import text

from store.db.database import Database
from store.traffic import arm_totals
from tests.store.traffic.test_arrival_migration import fill, migrate
from tests.support.marks import on_both_databases


def fail_the_routed_call(session):
    session.connection().execute(text("UPDATE calls SET error = 'Timeout', invalid_output = false WHERE id = 'routed'"))


@on_both_databases
async def test_an_old_call_is_reported_with_an_unknown_class_of_error(database_url):
    with closing(Database(database_url)) as database:
        await database.write(migrate, "0001")
        await database.write(fill)
        await database.write(fail_the_routed_call)
        await database.write(migrate, "head")
        (arm,) = (await database.read(arm_totals.by_version, "rel_1", ["1.0.0"], 4)).values()

    assert (arm.reported, arm.breakdowns.packed()) == (1, {"errors": {"(unknown)": 1}})
