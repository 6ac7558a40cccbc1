"""Writes this version's upgrade fixtures: `python -m tests.upgrades.make`. See docs/upgrades.md.

They come from a real API, worker, Temporal server and SDK. The folders of other versions are left alone.
"""

import asyncio
import json
import os
import re
import shutil
import sqlite3
import threading
from contextlib import ExitStack, closing
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

import structlog

from cli.processes.temporal_server import TemporalServer
from store.access import tokens
from store.eventlog import log
from tests.support.machine import Lifecycle, walk
from tests.support.model_server import ModelServer, echo
from tests.support.service import Service
from tests.support.story import NAME
from tests.support.waiting import eventually
from tests.upgrades import installation

FIXTURES = Path(__file__).with_name("fixtures")
RELEASED = ("0.1.0",)
"""Add a version here when it is released. The script then refuses to replace its folder."""
TOKEN = "a-token-of-the-fixtures"
_ANSWERS = (
    "/v1/pins",
    "/v1/experiments",
    "/v1/releases",
    "/v1/prompts",
    f"/v1/versions?prompt={NAME}",
    f"/v1/version?ref={NAME}@prod",
)


def make(folder: Path) -> None:
    with ExitStack() as stack:
        scratch, model = Path(stack.enter_context(TemporaryDirectory())), stack.enter_context(closing(ModelServer()))
        os.environ.update(ANTHROPIC_BASE_URL=model.url, ANTHROPIC_API_KEY="unused")
        temporal = stack.enter_context(TemporalServer(scratch, ui=False))
        asyncio.run(temporal.ready())
        service = stack.enter_context(closing(Service(f"sqlite:///{scratch}/promptramp.db")))
        stack.callback((done := threading.Event()).set)
        model.answer = lambda request: echo(request) if installation.SLOW not in str(request) else str(done.wait())

        for name, handle in installation.fill(service, temporal.address).items():
            _write(folder / "histories" / f"{name}.json", _history(service, handle))
        service.stop("worker")
        _write(folder / "openapi.json", service.get("/openapi.json"))
        _write(folder / "events.json", _samples(service))
        _write(folder / "answers.json", {path: service.get(path) for path in _ANSWERS})
        _write(folder / "routing.json", _cache(service, scratch / "cache", folder / "cache"))
        (folder / "database.sql").write_text(_dump(scratch / "promptramp.db"))


def _history(service, handle):
    """Return a run's history once it has stopped growing, without the names of this machine's processes."""
    seen = []

    def at_rest():
        seen.append(service.run(handle.fetch_history()))
        last = seen[-1].events[-1].WhichOneof("attributes")
        is_deciding = last.startswith(("workflow_task_s", "workflow_execution_s"))
        return not is_deciding and [len(one.events) for one in seen[-10:]] == [len(seen[-1].events)] * 10

    eventually(at_rest)
    return json.loads(re.sub(rf"{os.getpid()}@{re.escape(os.uname().nodename)}", "worker", seen[-1].to_json()))


def _samples(service):
    """The fullest event of each type, from the real log and from the state machine's walks."""
    events = [log.decode(row).event for row in service.run(service.database.read(log.read, limit=10_000))]

    class Collecting(Lifecycle):
        def teardown(self):
            events.extend(entry.event for entry in self.story.log)

    assert walk(Collecting) == set(), "tests/support/machine.py has no rule that causes these"
    fullest = {event.type: event for event in sorted(events, key=lambda event: len(event.model_dump_json()))}
    return [
        {"type": kind, "schema_version": event.schema_version, "data": event.model_dump(mode="json")}
        for kind, event in sorted(fullest.items())
    ]


def _cache(service, scratch, folder):
    """Copy the SDK's disk cache, and return each key's version, so that a change in routing shows too."""
    with service.client(cache_dir=scratch) as client:
        routing = {
            ref: {key: client.get(ref, key=key).version for key in (f"user-{index}" for index in range(12))}
            for ref in installation.CACHED
        }
    (written,) = scratch.iterdir()
    shutil.copytree(written, folder)
    return routing


def _dump(database):
    """Return the database as SQL, with a token that the tests know and no secret that looks real."""
    with closing(sqlite3.connect(database)) as connection:
        connection.execute("UPDATE tokens SET hash = ? WHERE actor = 'admin'", [tokens.hash_of_secret(TOKEN)])
        connection.execute("UPDATE webhooks SET secret = 'whsec_AAAA'")
        return "\n".join(connection.iterdump()) + "\n"


def _write(path, value):
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps(value, indent=1) + "\n")


def write_fixtures(number):
    if number in RELEASED:
        raise SystemExit(
            f"{number} has been released, so its fixtures must not change. "
            "Raise the version in pyproject.toml, and run `make install`."
        )
    with TemporaryDirectory() as draft:
        make(Path(draft))
        shutil.rmtree(target := FIXTURES / number, ignore_errors=True)
        shutil.copytree(draft, target)
        target.chmod(0o755)
    print(f"Wrote {target}.")


if __name__ == "__main__":
    structlog.configure(logger_factory=structlog.stdlib.LoggerFactory())
    write_fixtures(version("promptramp"))
