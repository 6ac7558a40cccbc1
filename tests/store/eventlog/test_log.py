"""Tests the event log and its projections, with the same contract on SQLite and PostgreSQL."""

import asyncio
from datetime import UTC, datetime, timedelta
from threading import Event
from uuid import uuid4

import pytest
from sqlalchemy import text
from sqlalchemy.exc import DBAPIError, IntegrityError

from domain.common.errors import Conflict
from domain.lifecycle import commands
from domain.lifecycle.events import PolicySet
from domain.prompts.content import About
from domain.rollout.policy import Policy
from store.db.database import Database
from store.db.dialects import table_of
from store.db.tables.projections import PROJECTIONS
from store.eventlog import command_handler, log, replay, signal_outbox
from store.registry import catalog
from tests.support.marks import on_both_databases
from tests.support.story import NAME, START, SUITE, content

pytestmark = on_both_databases


async def execute(database, kind, name=NAME, key=None, at=START, **fields):
    return await database.append(command_handler.execute, name, kind(by="author", at=at, **fields), key or uuid4().hex)


async def publish(database, version="1.0.0", wording=None, **options):
    body, about = content(wording or f"Wording of {version}."), About(changelog="Reworded.")
    return await execute(database, commands.Publish, version=version, content=body, about=about, suite=SUITE, **options)


async def pin(database, version, **options):
    await publish(database, version, **options)
    await execute(database, commands.SetPin, env="prod", version=version, reason="test", **options)


async def sql(database, *statements):
    await database.write(lambda session: [session.connection().execute(text(each)) for each in statements])


async def tamper(database, statement):
    """Runs a statement with the append-only triggers off, as the database's owner could."""
    if database.url.get_backend_name() == "sqlite":
        query = text("SELECT name FROM sqlite_master WHERE type = 'trigger'")
        triggers = await database.read(lambda session: session.connection().execute(query).scalars().all())
        await sql(database, *(f"DROP TRIGGER {name}" for name in triggers), statement)
    else:
        await sql(database, "ALTER TABLE events DISABLE TRIGGER USER", statement)


async def projections(database):
    def rows(session):
        tables = [table_of(model) for model in PROJECTIONS]
        return [session.connection().execute(t.select().order_by(*t.primary_key)).all() for t in tables]

    return await database.read(rows)


@pytest.fixture
def other_process(database, database_url):
    other = Database(database_url)
    yield other
    other.close()


async def test_events_come_back_as_they_were_appended(database):
    appended = (await publish(database, wording="größe 🙂 \\u0000 'quoted'")).events
    entries = [log.decode(row) for row in await database.read(log.read)]
    assert entries == [(event, "author", START) for event in appended]


async def test_a_repeated_key_appends_once_and_returns_the_same_events(database):
    await publish(database)
    first = await execute(database, commands.StartRelease, key="k", version="1.0.0", release="rel_1")
    again = await execute(database, commands.StartRelease, key="k", version="1.0.0", release="rel_2")
    assert again.events == first.events
    assert len(await database.read(log.read)) == 3


async def test_a_refused_command_changes_nothing(database):
    await publish(database)
    before = await projections(database)
    with pytest.raises(Conflict):
        await publish(database, wording="Other text.")
    assert (len(await database.read(log.read)), await projections(database)) == (2, before)


async def test_of_two_writers_who_race_for_a_number_one_wins_and_the_other_gets_a_conflict(database, other_process):
    for patch in range(10):
        racers = (publish(db, f"1.0.{patch}", f"{patch} by {n}") for n, db in enumerate((database, other_process)))
        outcomes = await asyncio.gather(*racers, return_exceptions=True)
        assert sorted(type(outcome).__name__ for outcome in outcomes) == ["CommandResult", "Conflict"]


async def test_a_reader_who_follows_two_writers_never_sees_a_gap(database, other_process):
    async def write(db, name):
        for _ in range(40):
            await execute(db, commands.SetPolicy, name, policy=Policy())

    writing, seen = asyncio.gather(write(database, "a"), write(other_process, "b")), [0]
    while not writing.done() or len(seen) <= 80:
        seen += [row.seq for row in await database.read(log.read, after=seen[-1])]
        assert seen == list(range(len(seen)))
    assert (await database.read(replay.verify)).problems == []


async def test_a_writer_with_a_stale_position_is_refused_by_the_database(database):
    await publish(database)
    with pytest.raises(IntegrityError):
        await database.append(log.append, NAME, 1, [PolicySet(policy=Policy())], actor="admin", at=START, key="k")


@pytest.mark.parametrize("statement", ["UPDATE events SET actor = 'x'", "DELETE FROM events"])
async def test_the_database_itself_refuses_to_change_the_log(database, statement):
    await publish(database)
    with pytest.raises(DBAPIError, match="append-only"):
        await sql(database, statement)


@pytest.mark.parametrize(
    ("statement", "problem"),
    [
        ("UPDATE events SET actor = 'someone-else' WHERE seq = 2", "Event 2 does not match its hash"),
        ("DELETE FROM events WHERE seq = 2", "Event 2 is missing"),
        ("DELETE FROM events WHERE seq = 3", "differs from the log"),
    ],
)
async def test_verify_finds_a_log_that_was_tampered_with(database, statement, problem):
    await pin(database, "1.0.0")
    await tamper(database, statement)
    assert problem in (await database.read(replay.verify)).problems[0]


async def test_verify_finds_a_wrong_projection_and_rebuild_repairs_it(database):
    await pin(database, "1.0.0")
    await sql(database, "UPDATE pin_changes SET version = '6.6.6'")
    assert "pin_changes differs from the log at support/router prod" in (await database.read(replay.verify)).problems[0]
    await replay.rebuild(database)
    assert (await database.read(replay.verify)).problems == []


async def test_a_rebuild_removes_a_prompt_that_the_log_does_not_have(database):
    await pin(database, "1.0.0")
    before = await projections(database)
    await sql(database, "UPDATE pins SET prompt = 'ghost'")
    await replay.rebuild(database)
    assert await projections(database) == before


async def test_a_rebuild_of_a_broken_chain_changes_nothing(database):
    await pin(database, "1.0.0")
    before = await projections(database)
    await tamper(database, "UPDATE events SET actor = 'someone-else' WHERE seq = 1")
    with pytest.raises(replay.BrokenChain):
        await replay.rebuild(database)
    assert await projections(database) == before


async def test_a_rebuild_replays_without_the_lock_and_keeps_a_rollback_that_came_meanwhile(database, monkeypatch):
    for version in ("1.0.0", "1.0.1"):
        await pin(database, version)
    await sql(database, "UPDATE pin_changes SET weight = 7")
    batches, reached, resume = log.batches, Event(), Event()

    def held_batches(session):
        yield from batches(session)
        reached.set()
        assert resume.wait(60)

    monkeypatch.setattr(log, "batches", held_batches)
    rebuilding = asyncio.create_task(replay.rebuild(database))
    await asyncio.to_thread(reached.wait, 60)
    await execute(database, commands.RollBack)
    resume.set()
    await rebuilding

    assert [(row.version, row.weight) for row in await database.read(catalog.pins, NAME)] == [("1.0.0", 0)]
    assert (await database.read(replay.verify)).problems == []


async def test_dropping_every_projection_and_replaying_produces_the_same_rows(database):
    for version in ("1.0.0", "1.0.1"):
        await pin(database, version)
    await execute(database, commands.RollBack)
    await execute(database, commands.StartRelease, version="1.0.1", release="rel_1")
    before = await projections(database)

    await sql(database, *(f"DROP TABLE {table_of(model).name}" for model in PROJECTIONS))
    await replay.rebuild(database)

    assert await projections(database) == before


async def test_any_past_moment_can_be_read(database):
    hour = timedelta(hours=1)
    await pin(database, "1.0.0")
    await pin(database, "1.0.1", at=START + hour)

    async def live(at):
        return [row.version for row in await database.read(catalog.pins, NAME, at)]

    assert [await live(START + n * hour / 2) for n in (-1, 0, 1, 2)] == [[], ["1.0.0"], ["1.0.0"], ["1.0.1"]]


async def test_the_logs_time_never_runs_backwards(database):
    await publish(database, "1.0.0")
    await publish(database, "1.0.1", at=START - timedelta(hours=1))
    assert {row.at for row in await database.read(log.read)} == {START}


async def test_a_head_that_is_dated_in_the_future_does_not_date_later_events(database):
    await publish(database, "1.0.0", at=datetime.now(UTC) + timedelta(hours=1))
    await publish(database, "1.0.1")
    assert (await database.read(log.head)).at == START


async def test_a_signal_that_is_enqueued_again_during_its_delivery_stays_pending(database):
    await publish(database)
    await execute(database, commands.StartRelease, version="1.0.0", release="rel_1")
    delivering = await database.read(signal_outbox.pending_for, "rel_1")
    await execute(database, commands.Abort, release="rel_1")
    await database.write(signal_outbox.acknowledge, delivering)
    assert await database.read(signal_outbox.pending) == ["rel_1"]
