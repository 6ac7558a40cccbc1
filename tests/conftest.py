import asyncio
import gc
import json
import os
import shutil
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from uuid import uuid4

import pytest
from hypothesis import HealthCheck, settings

from tests.support import suites

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

_FOREIGN_SETTINGS = ("PROMPTRAMP_", "TEMPORAL_", "ANTHROPIC_", "OPENAI_", "AZURE_OPENAI_", "OTEL_", "LANGFUSE_")


@pytest.fixture(autouse=True)
def _own_settings(monkeypatch, tmp_path):
    """No test can reach the service, provider or cache of whoever runs it."""
    for name in [name for name in os.environ if name.startswith(_FOREIGN_SETTINGS)]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / ".cache"))
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def temporal_address(tmp_path_factory):
    """A Temporal server for each pytest worker. Each database has its own task queue, so tests do not interfere."""
    from cli.processes.temporal_server import TemporalServer

    with TemporalServer(tmp_path_factory.mktemp("temporal"), ui=False) as server:
        asyncio.run(server.ready())
        yield server.address


@pytest.fixture(scope="session")
def needs_postgresql():
    """Skip if PostgreSQL is not installed. `.ci/run` installs it and sets CI, so nothing is skipped there."""
    from tests.support.postgresql import MISSING, programs

    if programs() is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(MISSING)


@pytest.fixture(scope="session")
def postgresql(needs_postgresql):
    from tests.support.postgresql import OwnPostgresql

    with OwnPostgresql(durable=False) as server:
        yield server


@pytest.fixture(scope="session")
def _migrated_postgresql(postgresql):
    """The name of a template database that has the tables."""
    postgresql.execute("CREATE DATABASE migrated")
    _migrate(postgresql.url_of("migrated"))
    return "migrated"


@pytest.fixture
def postgresql_url(request, postgresql):
    """A new database. It is empty, unless the test uses `api` or `database`, which need the tables."""
    name = f"test_{uuid4().hex}"
    if "_tables" in request.fixturenames:
        postgresql.execute(f"CREATE DATABASE {name} TEMPLATE {request.getfixturevalue('_migrated_postgresql')}")
        postgresql.execute(f"UPDATE installation SET id = '{uuid4().hex[:12]}'", name)
    else:
        postgresql.execute(f"CREATE DATABASE {name}")
    return postgresql.url_of(name)


@pytest.fixture
def database_url(request, tmp_path):
    """SQLite, unless the test is marked with `on_both_databases` from tests.support.marks."""
    if getattr(request, "param", "sqlite") == "postgresql":
        return request.getfixturevalue("postgresql_url")
    return f"sqlite:///{tmp_path}/promptramp.db"


def _migrate(url):
    from sqlmodel import Session

    from store import upgrade
    from store.db.database import Database

    with closing(Database(url)) as database, Session(database.engine) as session, session.begin():
        upgrade.migrate(session)


@pytest.fixture(scope="session")
def _migrated_sqlite(tmp_path_factory):
    path = tmp_path_factory.mktemp("migrated") / "promptramp.db"
    _migrate(f"sqlite:///{path}")
    return path


@pytest.fixture
def _tables(database_url, _migrated_sqlite):
    """Copy a migrated database, which is quicker than migrating. A new installation id gives it its own task queue."""
    if (path := database_url.removeprefix("sqlite:///")) != database_url and not Path(path).exists():
        with closing(sqlite3.connect(shutil.copy(_migrated_sqlite, path))) as connection, connection:
            connection.execute("UPDATE installation SET id = ?", [uuid4().hex[:12]])


@pytest.fixture
async def database(database_url, _tables):
    from store import upgrade
    from store.db.database import Database

    database = Database(database_url)
    await database.append(upgrade.migrate)
    yield database
    database.close()


@pytest.fixture
def model(monkeypatch):
    from tests.support.model_server import ModelServer

    server = ModelServer()
    for name, value in {"ANTHROPIC_BASE_URL": server.url, "OPENAI_BASE_URL": f"{server.url}/v1"}.items():
        monkeypatch.setenv(name, value)
        monkeypatch.setenv(name.replace("BASE_URL", "API_KEY"), "unused")
    yield server
    server.close()


@pytest.fixture
def api(database_url, _tables, monkeypatch):
    """The API alone, with no worker and no Temporal. The CLI points at it, as the author."""
    from tests.support.service import Service

    # uvicorn takes up to two sleeps of 0.1 s to stop.
    with_short_sleeps = SimpleNamespace(**vars(asyncio) | {"sleep": lambda seconds: asyncio.sleep(seconds / 10)})
    monkeypatch.setattr("uvicorn.server.asyncio", with_short_sleeps)
    service = Service(database_url)
    monkeypatch.setenv("PROMPTRAMP_URL", service.url)
    monkeypatch.setenv("PROMPTRAMP_TOKEN", service.tokens["author"])
    yield service
    service.close()


@pytest.fixture
def service(model, api, temporal_address):
    """The API and a worker, on a real Temporal server, with `model` as the provider."""
    api.start_worker(temporal_address)
    return api


@pytest.fixture
def write():
    """Writes a file, with its folders. What is not text is written as JSON, which is YAML too."""

    def write(path, data):
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).write_text(data if isinstance(data, str) else json.dumps(data, indent=1), encoding="utf-8")
        return Path(path)

    return write


@pytest.fixture
def stub(monkeypatch):
    """A stand-in for Langfuse's API."""
    from tests.support.langfuse import KEYS, LangfuseStub

    stub = LangfuseStub()
    for name, value in (KEYS | {"LANGFUSE_BASE_URL": stub.url}).items():
        monkeypatch.setenv(name, value)
    yield stub
    stub.close()


@pytest.fixture
def langfuse(api):
    """Langfuse's own client, pointed at the service with an app's token."""
    from tests.support.langfuse import real_client

    client = real_client(api.url, api.tokens["app"])
    yield client
    client.shutdown()


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Runs the command in this process. An error that would be a traceback fails the test."""
    from cli.main import run

    def invoke(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as exited:
            run([str(argument) for argument in arguments])
        return Ran(exited.value.code or 0, *capsys.readouterr())

    return invoke


def pytest_configure():
    # A service in a thread of this process must not write into the output that `cli` captures.
    import structlog

    structlog.configure(logger_factory=structlog.stdlib.LoggerFactory())


def pytest_addoption(parser):
    parser.addoption("--suite", choices=suites.SUITES, help="Run one suite. By default, every test that is named runs.")


def pytest_ignore_collect(collection_path, config):
    suite = config.getoption("suite")
    if suite and collection_path.match("test_*.py") and not suites.includes_file(suite, collection_path):
        return True
    return None


def pytest_collection_modifyitems(config, items):
    if config.getoption("suite") == "check":
        config.hook.pytest_deselected(items=[item for item in items if not suites.is_quick(item)])
        items[:] = filter(suites.is_quick, items)
    elif config.getoption("suite"):
        items[:] = suites.longest_first(items)


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    # With every library loaded, a full garbage collection takes half a second, and imports leave little garbage.
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.set_threshold(20_000, 20, 20)
        gc.enable()
