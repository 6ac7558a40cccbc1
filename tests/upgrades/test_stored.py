"""What a released version wrote, this one reads."""

import json
import re
import shutil
import sqlite3
from contextlib import closing
from datetime import UTC, datetime
from hashlib import sha256

import pytest
from alembic import command
from alembic.config import Config
from pydantic import model_validator
from sqlalchemy import MetaData, create_engine

from domain.lifecycle.events import EVENT_TYPES, PinSet
from promptramp import Client, PromptrampError
from store import upgrade
from store.db import schema
from store.db.database import Database
from store.db.tables.log import EventRow
from store.eventlog import log
from tests.support.marks import on_both_databases
from tests.support.receivers import dead_address
from tests.support.service import Service
from tests.support.story import NAME, START
from tests.upgrades.compatibility import lost
from tests.upgrades.installation import IN_REVIEW
from tests.upgrades.make import FIXTURES, TOKEN


def read(path):
    return json.loads(path.read_text())


@pytest.fixture
def upgraded(released, database_url, tmp_path):
    """A service on the stored database. For PostgreSQL, the same rows go into the schema of that time."""
    with closing(sqlite3.connect(stored := tmp_path / "promptramp.db")) as connection:
        connection.executescript((released / "database.sql").read_text())
        (revision,) = connection.execute("SELECT version_num FROM alembic_version").fetchone()
    if database_url.startswith("postgresql"):
        with closing(Database(database_url)) as database, database.engine.begin() as target:
            config = Config(attributes={"connection": target})
            config.set_main_option("script_location", str(schema.MIGRATIONS))
            command.upgrade(config, revision)
            _copy(create_engine(f"sqlite:///{stored}"), target)
    with closing(Service(database_url)) as service:
        yield service


def _copy(engine, target):
    theirs, ours = MetaData(), MetaData()
    theirs.reflect(engine)
    ours.reflect(target)
    target.execute(ours.tables["installation"].delete())
    with engine.connect() as source:
        for table in ours.sorted_tables:
            rows = [_in_utc(row) for row in source.execute(theirs.tables[table.name].select()).mappings()]
            if rows and table.name != "alembic_version":
                target.execute(table.insert(), rows)
    engine.dispose()


def _in_utc(row):
    return {name: value.replace(tzinfo=UTC) if isinstance(value, datetime) else value for name, value in row.items()}


@on_both_databases
def test_a_stored_database_verifies_and_gives_the_same_answers_to_the_same_token(upgraded, released):
    answers = read(released / "answers.json")

    assert upgraded.get("/v1/verify", by=TOKEN)["problems"] == []
    assert lost(answers, {path: upgraded.get(path, by=TOKEN) for path in answers}) == []


def test_a_stored_version_keeps_its_hash(upgraded, released):
    stored = read(released / "answers.json")[f"/v1/version?ref={NAME}@prod"]

    again = upgraded.publish(stored["version"])

    assert (again["hash"], again["changed"]) == (stored["hash"], False)


@on_both_databases
def test_the_releases_of_a_stored_database_carry_on(upgraded, model, temporal_address, monkeypatch):
    # Each copy is the same installation, so it needs a queue of its own on the tests' one Temporal server.
    monkeypatch.setattr("worker.task_queue", lambda _: upgraded.url)
    monkeypatch.setattr("background.reconciler.workflow_id", lambda found: f"{upgraded.url}/{found[1].id}")
    upgraded.start_worker(temporal_address)

    upgraded.act(IN_REVIEW, "approve", by=TOKEN)

    assert [approval["actor"] for approval in upgraded.until(IN_REVIEW, "prod")["approvals"]] == ["reviewer", "admin"]
    upgraded.until("stage/eval", "review")


def test_a_migration_rebuilds_the_projections_so_that_their_shape_can_change(api, monkeypatch):
    api.pin("1.0.0")
    with api.database.engine.begin() as connection:
        connection.exec_driver_sql("UPDATE pins SET data = '{}'")
    with monkeypatch.context() as newer:
        newer.setattr(schema, "known_revisions", lambda known=schema.known_revisions(): ["next", *known])  # noqa: B008
        api.run(api.database.append(upgrade.migrate))

    assert api.get("/v1/verify")["problems"] == []


def decode(kind, schema_version, data):
    row = EventRow(seq=1, type=kind, schema_version=schema_version, data=json.dumps(data), actor="author", at=START)
    return log.decode(row).event


def test_each_stored_event_is_read_with_nothing_lost(released):
    for sample in read(released / "events.json"):
        event = decode(*sample.values())
        if event.schema_version == sample["schema_version"]:
            assert lost(sample["data"], event.model_dump(mode="json"), event.type) == []


def test_every_type_of_event_has_a_sample():
    samples = {(one["type"], one["schema_version"]) for path in FIXTURES.glob("*/events.json") for one in read(path)}
    assert {(name, kind.schema_version) for name, kind in EVENT_TYPES.items()} - samples == set()


def test_an_event_can_read_its_older_schema_and_refuses_a_newer_one(monkeypatch):
    class Renamed(PinSet):
        schema_version = 2

        @model_validator(mode="before")
        @classmethod
        def _from_version_1(cls, data, info):
            if info.context == {"schema_version": 1}:
                data["env"] = data.pop("environment")
            return data

    monkeypatch.setitem(EVENT_TYPES, "pin.set", Renamed)

    assert decode("pin.set", 1, {"version": "1.0.0", "environment": "dev"}).env == "dev"
    with pytest.raises(PromptrampError, match="Upgrade promptramp"):
        decode("pin.set", 3, {"version": "1.0.0", "env": "dev"})


def test_an_app_starts_from_a_stored_cache_and_each_key_keeps_its_version(released, tmp_path):
    routing = read(released / "routing.json")
    with dead_address() as address:
        url = f"http://{address}"
        shutil.copytree(released / "cache", tmp_path / sha256(f"{url}\n{TOKEN}".encode()).hexdigest()[:32])
        with Client(url, TOKEN, cache_dir=tmp_path) as client:
            found = {ref: {key: client.get(ref, key=key).version for key in keys} for ref, keys in routing.items()}
            assert client.get(f"{NAME}@1.0.0").render() == [{"role": "system", "content": "Wording of 1.0.0."}]

    assert found == routing
    assert set(found[NAME].values()) == {"1.0.0", "1.0.1"}


def test_the_fixtures_name_no_machine(released):
    of_a_machine = re.compile(r'"\d+@[A-Za-z]|/(tmp|home|root|work|Users|var)/|127\.0\.0\.1')
    assert [path.name for path in released.rglob("*.*") if of_a_machine.search(path.read_text())] == []
