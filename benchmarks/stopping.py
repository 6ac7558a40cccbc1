"""The slowest rollback beside each kind of heavy work, on one `serve` process with 2,000 prompts.

The rollbacks go to the process that does the heavy work, one after another with a pause of 0.25 s, for as long as that
work lasts. Each is of another prompt, and is timed until its answer. Meanwhile `/readyz` is asked as often, and an SDK
client shows how long after its answer each rollback reaches an app. The baseline is the same with no other work.
It runs on PostgreSQL, or on SQLite with `DATABASE=sqlite`.
"""

import json
import os
import random
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple

from benchmarks.figures import Figure
from benchmarks.seeding import ABOUT, seed, wording
from benchmarks.traffic import BATCH, SENDERS, call_report
from promptramp import Client
from tests.support.postgresql import OwnPostgresql
from tests.support.processes import Deployment, OwnTemporal, User
from tests.support.waiting import eventually

PROMPTS, TO_ROLL_BACK, SYNCED, IMPORTED, BATCHES = 2000, 800, 1800, 300, 100
PAUSE, IDLE_SECONDS, TARGET_SECONDS = 0.25, 4, 1


class Timings(NamedTuple):
    seconds: float
    rollbacks: list[float]
    feed_delays: list[float]
    readiness: list[tuple[float, int]]
    """Seconds and status."""


def measure() -> list[Figure]:
    if (database := os.getenv("DATABASE", "postgresql")) not in ("postgresql", "sqlite"):
        raise SystemExit("DATABASE must be postgresql or sqlite.")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        url = f"sqlite:///{folder}/registry.db" if database == "sqlite" else stack.enter_context(OwnPostgresql()).url
        names = [f"team/prompt-{index}" for index in range(PROMPTS)]
        seed(url, names[:TO_ROLL_BACK], 2, pin_each=True)
        seed(url, names[TO_ROLL_BACK:], 1, pin_each=True)
        deployment = stack.enter_context(Deployment(folder, url, stack.enter_context(OwnTemporal(folder)).address))
        user = deployment.user(deployment.serve())
        user.http.timeout = 600
        deployment.configure(PROMPTRAMP_URL=user.url, PROMPTRAMP_TOKEN=user.tokens["admin"])
        app = stack.enter_context(user.client(cache_dir=folder / "cache"))
        beside = partial(_time_beside, user, app, iter(names[:TO_ROLL_BACK]))
        app.get(names[0])
        idle = beside(lambda: time.sleep(IDLE_SECONDS))
        figures = []
        # The sync and the import come last, since they add prompts.
        for what, work in {
            f"eight `verify` at {PROMPTS:,} prompts": partial(_verify, user),
            "`rebuild`": partial(user.post, "/v1/rebuild"),
            f"ingest of {BATCH * BATCHES:,} calls": _ingest(user, names[-1]),
            f"`import` of {IMPORTED} prompts": _import(deployment, folder),
            f"`sync` of {SYNCED:,} new prompts": _sync(user),
        }.items():
            print(f"Rolling back beside {what}", file=sys.stderr, flush=True)
            figures += _figures(what, beside(work), idle)
        return figures


def _verify(user: User) -> None:
    with ThreadPoolExecutor(8) as threads:
        assert not any(threads.map(lambda _: user.get("/v1/verify")["problems"], range(8)))


def _ingest(user: User, prompt: str) -> Callable[[], object]:
    """Make the bodies beforehand, so that this process is free to time the rollbacks."""
    chance, now = random.Random(1), datetime.now(UTC).isoformat()
    batches = ([call_report(chance, prompt, now) | {"version": "1.0.0"} for _ in range(BATCH)] for _ in range(BATCHES))
    bodies = [json.dumps({"calls": calls}) for calls in batches]
    headers = {"Authorization": f"Bearer {user.tokens['app']}", "Content-Type": "application/json"}

    def send(body: str) -> int:
        return user.http.post("/v1/calls", content=body, headers=headers).raise_for_status().json()["accepted"]

    def work() -> None:
        with ThreadPoolExecutor(SENDERS) as threads:
            assert sum(threads.map(send, bodies)) == BATCH * BATCHES

    return work


def _import(deployment: Deployment, folder: Path) -> Callable[[], object]:
    rows = [
        {"name": f"imported/p{n}", "version": 1, "type": "text", "prompt": f"Wording {n}."} for n in range(IMPORTED)
    ]
    (export := folder / "langfuse.json").write_text(json.dumps(rows))
    return partial(deployment.run, "import", str(export))


def _sync(user: User) -> Callable[[], object]:
    about = ABOUT.model_dump(mode="json")
    versions = [
        {"name": f"synced/p{n}", "version": "1.0.0", "content": wording(n).model_dump(mode="json"), "about": about}
        for n in range(SYNCED)
    ]

    def work() -> None:
        assert len(user.post("/v1/syncs", {"versions": versions}, "author")["versions"]) == SYNCED

    return work


def _time_beside(user: User, app: Client, prompts: Iterator[str], work: Callable[[], object]) -> Timings:
    began, rollbacks, arrivals = time.perf_counter(), [], []
    with ThreadPoolExecutor(64) as threads:
        working = threads.submit(work)
        readiness = threads.submit(_time_readiness, user, working)
        while not wait([working], PAUSE).done:
            prompt, sent = next(prompts), time.perf_counter()
            user.post("/v1/rollbacks", {"prompt": prompt, "from": "1.0.1"}, "author")
            rollbacks.append(time.perf_counter() - sent)
            arrivals.append(threads.submit(_time_arrival, app, prompt))
        working.result()
        return Timings(time.perf_counter() - began, rollbacks, [each.result() for each in arrivals], readiness.result())


def _time_readiness(user: User, working: Future) -> list[tuple[float, int]]:
    answers = []
    while not wait([working], PAUSE).done:
        sent, status = time.perf_counter(), user.request("GET", "/readyz").status_code
        answers.append((time.perf_counter() - sent, status))
    return answers


def _time_arrival(app: Client, prompt: str) -> float:
    answered = time.perf_counter()
    eventually(lambda: app.get(prompt).version == "1.0.0", seconds=300)
    return time.perf_counter() - answered


def _figures(what: str, busy: Timings, idle: Timings) -> list[Figure]:
    def rollbacks(timings: Timings) -> str:
        times = timings.rollbacks
        return f"{_ms(max(times))} at worst of {len(times)}, median {_ms(median(times))}"

    def others(timings: Timings) -> str:
        ready = f"`/readyz` {_ms(max(timings.readiness)[0])}, with {failures(timings)} failures"
        return f"{ready}; the feed {_ms(max(timings.feed_delays))}"

    def failures(timings: Timings) -> int:
        return sum(status != 200 for _, status in timings.readiness)

    target, title = f"< {TARGET_SECONDS} s", f"A rollback beside {what} ({busy.seconds:.0f} s)"
    others_met = max(max(busy.readiness)[0], *busy.feed_delays) < TARGET_SECONDS and not failures(busy)
    return [
        Figure(title, rollbacks(busy), f"Idle: {rollbacks(idle)}", target, max(busy.rollbacks) < TARGET_SECONDS),
        Figure("Readiness and the feed then, at worst", others(busy), f"Idle: {others(idle)}", target, others_met),
    ]


def _ms(seconds: float) -> str:
    return f"{seconds * 1000:,.0f} ms"
