import subprocess
import sys
from contextlib import ExitStack

import pytest
from sqlmodel import select

from store.db.tables.traffic import CallRow, CaptureRow, PendingScoreRow, ScoreRow
from tests.support.relay import Relay
from tests.support.stored_story import StoredStory


@pytest.fixture
def connect(api):
    """Makes clients, and closes them afterwards."""
    with ExitStack() as clients:

        def make(**options):
            client = api.client(**options)
            clients.callback(client.close, 0)
            return client

        yield make


@pytest.fixture
def relay(api):
    relay = Relay(api.url)
    yield relay
    relay.close()


@pytest.fixture
def story(api):
    """Returns a stored story whose canaries start with half of the keys."""
    return StoredStory(api, canary={"steps": [50, 100]})


@pytest.fixture
def stored(api):
    """Returns the rows of `calls`, `scores` or `captures`. Scores include those that wait for their calls."""
    tables = {"calls": [CallRow], "scores": [ScoreRow, PendingScoreRow], "captures": [CaptureRow]}

    def read(session, kind):
        return [row for table in tables[kind] for row in session.exec(select(table))]

    return lambda kind: api.run(api.database.read(read, kind))


@pytest.fixture
def python(api):
    """Runs a script in a process of its own, where the service is the one in the environment."""

    def run(script):
        ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
        assert (ran.returncode, ran.stderr) == (0, "")
        return ran.stdout.split()

    return run
