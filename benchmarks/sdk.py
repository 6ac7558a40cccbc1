"""The SDK, beside the `langfuse` package.

The service is a real API on SQLite, in its own process. Langfuse has tracing off, and a loopback stub for a server.

- Get and render: a 1 KB chat prompt with four variables. Ours is in a canary, with a new key each time; Langfuse's
  comes from its cache. The two take turns, and the round with the median ratio, of 99, is given.
- Tracked call: the same prompt and canary, with panels to sample from; see `tracked_call.py`.
- Rollback: 100 clients in one process, each with its own stream and disk cache. Twenty rollbacks, each timed from its
  acknowledgement until each client's `get` gives the restored version; the clients are asked every millisecond. It is
  run with the rollback sent to the clients' own API process, and then to a second one. What the process
  holds by then is left out of garbage collection, or one pause of 100 to 200 ms would stop all of the clients at once.
- Import: the best of five new interpreters each, with bytecode cached.
- First get: `Client()` and `get`, the median of five. Each of the 1,000 prompts has one version published and pinned
  through the log; its other 99 are copies of that row in the projection, which is what the feed reads.
- Memory: a new process's resident size after 100,000 and after 1,000,000 calls, with the service stopped.
"""

import gc
import json
import logging
import os
import statistics
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from multiprocessing import get_context
from tempfile import TemporaryDirectory

import httpx2
import psutil

from benchmarks.figures import Figure
from benchmarks.tracked_call import measure_tracked_call
from promptramp import Client
from tests.support.loopback import LoopbackServer

NAME, PLAIN = "support/router", "support/plain"
VARIABLES = {"company": "Acme", "tone": "plain", "language": "English", "ticket": "I was charged twice this month."}
MESSAGES = [
    {"role": "system", "content": "You work for {{company}}. Be {{tone}}, in {{language}}. " + "Name a queue. " * 68},
    {"role": "user", "content": "Ticket: {{ticket}}"},
]
SERVICE_LIBRARIES = ("anthropic", "fastapi", "numpy", "openai", "pydantic", "scipy", "sqlalchemy", "temporalio")

_service = None
"""In an API's process."""


def measure() -> list[Figure]:
    with TemporaryDirectory() as folder:
        os.environ["PROMPTRAMP_CACHE_DIR"] = folder
        with _api(folder) as (process, url, tokens), _api(folder) as (_, other_url, _):
            process.submit(_start_canary).result()
            settings = {"url": url, "token": tokens["app"]}
            figures = [
                _get_and_render(settings),
                *measure_tracked_call(settings, NAME, VARIABLES),
                _rollbacks(settings, url, tokens["admin"], "their API process", major=1),
                _rollbacks(settings, other_url, tokens["admin"], "another API process", major=2),
                _import(folder),
            ]
            process.submit(_add_prompts).result()
            figures.append(_first_get(settings))
        with ProcessPoolExecutor(1, get_context("spawn")) as app:
            return [*figures, app.submit(_memory, settings).result()]


def _get_and_render(settings):
    with Client(**settings) as client, _langfuse() as langfuse:
        keys = iter([f"user-{number}" for number in range(100_001)])

        def ours():
            return client.get(NAME, key=next(keys)).render(**VARIABLES)

        def theirs():
            return langfuse.get_prompt(NAME, type="chat", cache_ttl_seconds=3600).compile(**VARIABLES)

        assert ours() == theirs()
        assert {client.get(NAME, key=key).reason for key in range(50)} == {"stable", "candidate"}
        rounds = [(_microseconds(ours), _microseconds(theirs)) for _ in range(99)]
    mine, other = sorted(rounds, key=lambda times: times[0] / times[1])[49]
    measured = f"{mine:.1f} µs ({mine / other:.2f} times)"
    return Figure("get in a canary, and render", measured, f"Langfuse {other:.1f} µs", "0.5 times", mine <= other / 2)


def _microseconds(work, times=1000):
    began = time.perf_counter()
    for _ in range(times):
        work()
    return (time.perf_counter() - began) / times * 1e6


def _rollbacks(settings, url, token, where, major):
    with ExitStack() as stack:
        admin = stack.enter_context(httpx2.Client(base_url=url, headers={"Authorization": f"Bearer {token}"}))

        def pin(version):
            body = {"name": PLAIN, "version": version, "content": _content(version), "about": {"changelog": "New."}}
            admin.post("/v1/versions", json=body).raise_for_status()
            admin.post("/v1/pins", json={"ref": f"{PLAIN}@{version}", "env": "prod", "reason": "x"}).raise_for_status()

        pin(f"{major}.0.0")
        clients, delays = [stack.enter_context(Client(**settings)) for _ in range(100)], []
        gc.freeze()
        for patch in range(1, 21):
            pin(f"{major}.0.{patch}")
            _delays(clients, f"{major}.0.{patch}")
            # Out of step with the service's own timers.
            time.sleep(0.1 + patch * 0.005)
            admin.post("/v1/rollbacks", json={"prompt": PLAIN}).raise_for_status()
            delays += _delays(clients, f"{major}.0.0")
    median, p99 = statistics.median(delays), statistics.quantiles(delays, n=100)[98]
    measured = f"p99 {p99:.0f} ms, median {median:.0f} ms"
    return Figure(f"rollback to 100 clients, through {where}", measured, "", "p99 under 250 ms", p99 < 250)


def _delays(clients, version):
    began, delays = time.perf_counter(), []
    while clients:
        behind = [client for client in clients if client.get(PLAIN).version != version]
        elapsed = time.perf_counter() - began
        assert elapsed < 30, f"{len(behind)} clients never got {version}"
        delays += [elapsed * 1000] * (len(clients) - len(behind))
        clients = behind
        time.sleep(0.001)
    return delays


def _import(folder):
    environment = os.environ | {"PYTHONPYCACHEPREFIX": f"{folder}/bytecode", "PYTHONDONTWRITEBYTECODE": ""}

    def run(statement):
        script = f"import sys, time; t = time.perf_counter(); {statement}; print(time.perf_counter() - t, *sys.modules)"
        seconds, *modules = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True).split()
        return float(seconds) * 1000, [name for name in SERVICE_LIBRARIES if name in modules]

    runs = [(run("from promptramp import Client"), run("from langfuse import Langfuse")) for _ in range(6)]
    (ours, loaded), (theirs, _) = map(min, zip(*runs[1:], strict=True))
    measured = f"{ours:.0f} ms; of the service's libraries, {', '.join(loaded) or 'none'}"
    return Figure("import", measured, f"Langfuse {theirs:.0f} ms", "no slower; none", ours <= theirs and not loaded)


def _first_get(settings):
    def once():
        began = time.perf_counter()
        with Client(**settings) as client:
            assert not client.get("many/999").stale
            return time.perf_counter() - began

    seconds = statistics.median(once() for _ in range(5))
    return Figure("first get, 1,000 prompts of 100 versions", f"{seconds:.2f} s", "", "under 1 s", seconds < 1)


def _memory(settings):
    logging.getLogger("promptramp").setLevel(logging.ERROR)
    client, sizes = Client(**settings), []
    assert client.get(NAME).stale
    for number in range(1, 1_000_001):
        with client.get(NAME, key=number).call(**VARIABLES):
            pass
        if number in (1, 100_000, 1_000_000):
            sizes.append(psutil.Process().memory_info().rss / 2**20)
    client.close(0)
    start, tenth, end = sizes
    baseline = f"{start:.0f} MiB after one, {tenth:.0f} MiB after 100,000"
    return Figure("a million calls, service down", f"{end:.0f} MiB", baseline, "flat, within 5%", end <= tenth * 1.05)


@contextmanager
def _langfuse():
    from langfuse import Langfuse

    prompt = {"name": NAME, "version": 1, "type": "chat", "prompt": MESSAGES, "config": {}, "labels": [], "tags": []}

    class Stub(LoopbackServer):
        def respond(self, request):
            return 200, {"Content-Type": "application/json"}, json.dumps(prompt).encode()

    with Stub() as server:
        langfuse = Langfuse(public_key="pk", secret_key="sk", base_url=server.url, tracing_enabled=False)
        yield langfuse
        langfuse.shutdown()


def _content(version):
    variables = [{"name": name, "type": "string"} for name in VARIABLES]
    return {"messages": MESSAGES, "variables": variables, "model": "claude-haiku-4-5", "parameters": {"stop": version}}


@contextmanager
def _api(folder):
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        yield process, *process.submit(_start_api, folder).result()
        process.submit(_stop_api).result()


def _start_api(folder):
    from adapters import logs
    from cli.processes.process import tune_gc_and_thread_switching
    from tests.support.service import Service

    global _service
    logs.configure("warning")
    tune_gc_and_thread_switching()  # as `serve` does
    _service = Service(f"sqlite:///{folder}/promptramp.db")
    return _service.url, _service.tokens


def _stop_api():
    _service.close()


def _start_canary():
    from domain.prompts.content import Content
    from tests.support.stored_story import StoredStory

    # At this rate the SDK does all the work of deciding, and samples nothing.
    capture, staging = {"rate": 1e-9, "outputs": True}, {"shadow": {"inputs": 0}}
    story = StoredStory(_service, canary={"steps": [25, 100]}, capture=capture, staging=staging)
    for version in ("1.0.0", "1.1.0"):
        story.publish(version, body=Content.model_validate(_content(version)))
    story.in_prod("1.0.0").in_canary("1.1.0")


def _add_prompts():
    from sqlalchemy import insert

    from domain.lifecycle.commands import Publish, SetPin
    from domain.prompts.content import About, Content
    from store.db.tables.projections import VersionRow
    from store.eventlog import command_handler

    def add(session, name):
        stamp, content = {"by": "admin", "at": datetime.now(UTC)}, Content.model_validate(_content(name))
        command_handler.execute(
            session, name, Publish(**stamp, version="1.0.0", content=content, about=About()), f"{name} 1"
        )
        command_handler.execute(session, name, SetPin(**stamp, env="prod", version="1.0.0", reason="x"), f"{name} 2")
        row = session.get(VersionRow, (name, "1.0.0")).model_dump()
        session.connection().execute(insert(VersionRow), [row | {"number": f"0.0.{patch}"} for patch in range(99)])

    _service.run(_service.database.append(lambda session: [add(session, f"many/{n}") for n in range(1000)]))
