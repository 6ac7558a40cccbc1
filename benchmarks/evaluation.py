"""Evaluation, against a model on loopback that answers in 100 ms, 32 calls at a time.

`promptramp eval` of 1,000 cases from a CSV file, with an empty cache, is timed as a whole process. The baseline is a
process that sends the same requests through the same SDK from a bare asyncio loop, and checks nothing. Each runs
three times, by turns, and the quickest of each counts. Both use compiled bytecode, as an installed package does.

Then suites of 1,000 and 10,000 cases go through a release's workflow, on SQLite and a real Temporal server. Each is
timed from the request that starts the release until it is in review, after a small release has warmed the worker.
"""

import asyncio
import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.figures import Figure

CONCURRENCY, CASES, ROUNDS = 32, 1000, 3

_MANIFEST = {
    "name": "router",
    "model": "claude-haiku-4-5",
    "messages": [{"role": "system", "content": "Name the queue."}, {"role": "user", "content": "{{ ticket }}"}],
    "evaluation": {"suite": "cases.csv"},
}

_BARE_LOOP = f"""
import asyncio, anthropic

async def main():
    client, waiting = anthropic.AsyncAnthropic(), iter(range({CASES}))

    async def work():
        for number in waiting:
            turn = dict(role="user", content=f"Ticket {{number}}")
            await client.messages.create(
                model="claude-haiku-4-5", max_tokens=1024, system="Name the queue.", messages=[turn]
            )

    await asyncio.gather(*(work() for _ in range({CONCURRENCY})))

asyncio.run(main())
"""


def measure() -> list[Figure]:
    with TemporaryDirectory() as name, _model() as url:
        os.environ.update(
            ANTHROPIC_BASE_URL=url, ANTHROPIC_API_KEY="unused", PROMPTRAMP_EVAL_CONCURRENCY=str(CONCURRENCY)
        )
        return [*_command(Path(name)), *_workflow(Path(name))]


def _command(folder: Path) -> list[Figure]:
    (folder / "router.json").write_text(json.dumps(_MANIFEST))
    (folder / "cases.csv").write_text("ticket,expected\n" + "".join(f"Ticket {n},billing\n" for n in range(CASES)))
    (folder / "one.csv").write_text("ticket,expected\nTicket,billing\n")
    command = ["-m", "promptramp", "eval", "router.json"]
    _timed(folder, *command, "--suite", "one.csv")  # compiles the bytecode
    rounds = [(_timed(folder, "-c", _BARE_LOOP), _timed(folder, *command)) for _ in range(ROUNDS)]
    bare, ours = (min(seconds for seconds, _ in side) for side in zip(*rounds, strict=True))
    bare_memory, memory = (max(mib for _, mib in side) for side in zip(*rounds, strict=True))
    ratio = f"{ours:.1f} s, {ours / bare:.2f} times"
    return [
        Figure("`eval` of 1,000 cases", ratio, f"bare loop {bare:.1f} s", "at most 1.3 times", ours <= 1.3 * bare),
        Figure("Its peak memory", f"{memory:.0f} MiB", f"{bare_memory:.0f} MiB", "under 250 MiB", memory < 250),
    ]


def _timed(folder: Path, *arguments: str) -> tuple[float, float]:
    """Seconds, and peak MiB. `eval` exits 0 only if every case passed."""
    with TemporaryDirectory() as cache:
        own = {"XDG_CACHE_HOME": cache, "PYTHONPYCACHEPREFIX": str(folder / "bytecode"), "PYTHONDONTWRITEBYTECODE": ""}
        began = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, *arguments], cwd=folder, env=os.environ | own, stdout=subprocess.DEVNULL
        )
        _, process.returncode, usage = os.wait4(process.pid, 0)
        if process.returncode:
            raise RuntimeError(f"{arguments[:3]} failed")
        return time.perf_counter() - began, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def _workflow(folder: Path) -> list[Figure]:
    from adapters import logs
    from cli.processes.temporal_server import TemporalServer
    from tests.support.service import Service

    logs.configure("warning")
    with TemporalServer(folder, ui=False) as temporal, closing(Service(f"sqlite:///{folder}/promptramp.db")) as service:
        asyncio.run(temporal.ready())
        service.start_worker(temporal.address)
        _, (small, _), (large, events) = (_release(service, size) for size in (1, CASES, 10 * CASES))
    ratio = f"{large:.1f} s, {large / small:.1f} times"
    return [
        Figure("10,000 cases in a release", ratio, f"1,000 in {small:.1f} s", "at most 11 times", large <= 11 * small),
        Figure("Its workflow's history", f"{events} events", "", "under 500", events < 500),
    ]


def _release(service: Any, size: int) -> tuple[float, int]:
    name, checks = f"size-{size}", [{"equals": "billing"}]
    cases = [{"id": str(number), "input": f"Ticket {number} of {size}"} for number in range(size)]
    service.publish(name=name, suite={"checks": checks, "cases": cases})
    began = time.perf_counter()
    release = service.post("/v1/releases", {"ref": f"{name}@1.0.0"}, "author")["id"]
    while (found := service.status(release))["state"] in ("draft", "eval") and time.perf_counter() < began + 600:
        time.sleep(0.1)
    seconds = time.perf_counter() - began
    if found["state"] != "review" or found["gate"]["usage"]["cached"]:
        raise RuntimeError(f"the release is in {found['state']}: {found['gate']}")
    history = service.run(service.temporal.get_workflow_handle(f"{name}@1.0.0/{release}").fetch_history())
    return seconds, len(history.events)


@contextmanager
def _model() -> Iterator[str]:
    """In a process of its own, so that it takes no time from what is measured."""
    context = get_context("spawn")
    ours, theirs = context.Pipe()
    (process := context.Process(target=_serve, args=(theirs,))).start()
    try:
        yield ours.recv()
    finally:
        process.terminate()
        process.join()


def _serve(pipe: Any) -> None:
    from tests.support.model_server import ModelServer

    def answer(_: object) -> str:
        time.sleep(0.1)
        return "billing"

    server = ModelServer()
    server.answer = answer
    pipe.send(server.url)
    pipe.recv()
