"""Tests that the traffic which 0.1.0 stored is carried over."""

import json
from contextlib import closing
from datetime import UTC, datetime, timedelta

from alembic import command
from alembic.config import Config
from sqlalchemy import MetaData
from sqlmodel import select

from domain.traffic.time_buckets import minute_of
from store.db import schema
from store.db.database import Database
from store.db.tables.traffic import CallRow, CaptureRow, PendingScoreRow, ScoreNameRow, ScoreRow
from tests.support.marks import on_both_databases

AT = datetime(2026, 3, 14, 9, 30, 59, 999_999, UTC)
ORIGIN = {"prompt": "a", "version": "1.0.0", "env": "prod"}


def migrate(session, revision):
    config = Config(attributes={"connection": session.connection()})
    config.set_main_option("script_location", str(schema.MIGRATIONS))
    command.upgrade(config, revision)


def fill(session):
    tables = MetaData()
    tables.reflect(session.connection())

    def add(table, **row):
        columns = tables.tables[table].c
        blank = {c.name: c.type.python_type() for c in columns if not c.nullable and c.name not in row}
        session.connection().execute(tables.tables[table].insert().values(blank | row))

    watch = {"version": "1.0.0", "entered_at": AT.isoformat(), "watch_until": "2027-01-01T00:00:00Z"}
    add("releases", id="rel_1", prompt="a", state="prod", data=json.dumps(watch))
    add("calls", id="routed", at=AT - timedelta(minutes=1), release="rel_1", step=2, key_hash="k", **ORIGIN)
    add("calls", id="watched", at=AT, key_hash="k", **ORIGIN)
    add("captures", call="watched", at=AT, inputs="{}", **ORIGIN)
    for call in ("routed", "watched", "never-came"):
        add("scores", call=call, name="thumbs_up", value=1, at=AT, release="?")
    for number in range(120):
        add("scores", call="watched", name=f"n{number}", value=1, at=AT, **ORIGIN)


@on_both_databases
async def test_early_scores_watched_calls_captures_and_the_most_used_names_are_carried_over(database_url):
    with closing(Database(database_url)) as database:
        await database.write(migrate, "0003")
        await database.write(fill)

        await database.write(migrate, "0004")

        async def read(*columns):
            return set(await database.read(lambda session: session.exec(select(*columns)).all()))

        placed = await read(ScoreRow.call, ScoreRow.release, ScoreRow.step, ScoreRow.key_hash, ScoreRow.minute)
        assert placed >= {("routed", "rel_1", 2, "k", minute_of(AT) - 1), ("watched", None, None, None, minute_of(AT))}
        assert len(await read(ScoreRow.call, ScoreRow.name)) == 122
        assert await read(PendingScoreRow.call, PendingScoreRow.value) == {("never-came", 1)}
        assert await read(CallRow.id, CallRow.began_by) == {("routed", None), ("watched", AT)}
        assert await read(CaptureRow.call, CaptureRow.at) == {("watched", AT)}
        names = await read(ScoreNameRow.name)
        assert (len(names), "thumbs_up" in names) == (100, True)
