"""Ingest, a rollback under that load, and `stats`, on one `serve` process with each database.

Four senders post batches of 1,000 calls as fast as they are acknowledged, from bodies made beforehand. The calls have
the SDK's fields and its kind of id, one of 50,000 keys, and two versions; the service works out their cost.
One batch in twenty is sent twice, and `stats` must then count each call once. The rate is that of distinct calls, over
200,000 of them. Meanwhile an admin pins a version and rolls it back every half second, and the slowest one is shown.
That is done again on new databases with random ids, as an app in another language may send.

`stats` is timed over HTTP, as the median of five, at 100,000 and at 1,000,000 calls of another prompt. They are spread
over 30 days and a tenth have a score. The range is the last 29.9 days, so that both of its edges fall within a day.
These calls go in through the store's own ingest functions, with ids in order, to keep the run short.
"""

import asyncio
import json
import random
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from uuid import uuid4

import httpx2
import psutil

from benchmarks.figures import Figure
from cli.processes.process import listen
from domain.traffic.reports import CallReport, ScoreReport
from promptramp._call import new_call_id
from promptramp._core.routing import hash_of
from store.db.database import Database
from store.traffic import ingest
from tests.support.postgresql import OwnPostgresql
from tests.support.processes import Deployment
from tests.support.story import NAME

BATCH, BATCHES, SENDERS = 1000, 200, 4
KEYS = [hash_of(key) for key in range(50_000)]
HISTORY = "support/history"


def measure() -> list[Figure]:
    figures = []
    for name, url, user, api in _services():
        figures += [*_ingest(name, user, api, new_call_id), _stats(name, url, user)]
    for name, _, user, api in _services():
        figures += _ingest(f"{name}, random ids", user, api, lambda: uuid4().hex)
    return figures


def _services() -> Iterator[tuple]:
    with TemporaryDirectory() as folder, OwnPostgresql() as postgresql:
        for name, url in {"SQLite": f"sqlite:///{folder}/traffic.db", "PostgreSQL": postgresql.url}.items():
            with _service(url, Path(folder)) as (user, api):
                yield name, url, user, api


@contextmanager
def _service(url: str, folder: Path) -> Iterator[tuple]:
    # No worker runs, and the API's probe of Temporal goes to a port that this process holds and never answers on.
    with (
        listen("127.0.0.1", 0) as unused,
        Deployment(folder, url, f"127.0.0.1:{unused.getsockname()[1]}") as deployment,
    ):
        user = deployment.user(api := deployment.serve())
        user.pin("1.0.0")
        user.publish("1.0.1")
        user.publish("1.0.0", HISTORY)
        yield user, psutil.Process(api.popen.pid)


def call_report(chance: random.Random, prompt: str, at: object, new_id: Callable[[], str] = new_call_id) -> dict:
    return {
        "id": new_id(),
        "prompt": prompt,
        "env": "prod",
        "at": at,
        "reason": "stable",
        "version": "1.0.0" if chance.random() < 0.8 else "1.0.1",
        "key_hash": chance.choice(KEYS),
        "model": "claude-haiku-4-5",
        "text_hash": chance.randbytes(16).hex(),
        "output_characters": 60,
        "latency_ms": round(chance.lognormvariate(6.5, 0.5), 3),
        "input_tokens": 400,
        "output_tokens": 20,
        "invalid_output": False,
        "refusal": False,
    }


def _ingest(name: str, user, api: psutil.Process, new_id: Callable[[], str]) -> list[Figure]:
    chance, now = random.Random(1), datetime.now(UTC).isoformat()
    bodies = [
        json.dumps({"calls": [call_report(chance, NAME, now, new_id) for _ in range(BATCH)]})
        for _ in range(BATCHES + 1)
    ]
    headers = {"Authorization": f"Bearer {user.tokens['app']}", "Content-Type": "application/json"}
    with httpx2.Client(base_url=user.url, headers=headers, timeout=60) as http, ThreadPoolExecutor(SENDERS) as senders:

        def send(body: str) -> float:
            assert http.post("/v1/calls", content=body).raise_for_status().json()["accepted"] == BATCH
            return time.perf_counter()

        began, rollbacks = send(bodies.pop()), []  # the first loads the price list
        worked = sum(api.cpu_times()[:2])
        sent = [senders.submit(send, body) for n, body in enumerate(bodies) for _ in range(1 + (n % 20 == 0))]
        while not sent[-1].done():
            user.post("/v1/pins", {"ref": f"{NAME}@1.0.1", "env": "prod", "reason": "to roll it back"})
            time.sleep(0.5)
            rollbacks.append(_timed(lambda: user.post("/v1/rollbacks", {"prompt": NAME})))
        rate = BATCH * BATCHES / (max(each.result() for each in sent) - began)
    effort = f"{(sum(api.cpu_times()[:2]) - worked) / BATCH / BATCHES * 1e6:.0f} µs of the API's CPU a call"
    counted = sum(row["calls"] for row in user.get("/v1/stats", prompt=NAME)["versions"])
    once, slowest = counted == BATCH * (BATCHES + 1), max(rollbacks) * 1000
    measured = f"{rate:,.0f} calls a second, " + ("each counted once" if once else f"but {counted:,} were counted")
    rollback = f"{slowest:.0f} ms at worst of {len(rollbacks)}, median {median(rollbacks) * 1000:.0f} ms"
    return [
        Figure(f"Ingest over HTTP, {name}", measured, effort, "≥ 10,000, each counted once", once and rate >= 10_000),
        Figure(f"A rollback during that load, {name}", rollback, "", "< 500 ms", slowest < 500),
    ]


def _stats(name: str, url: str, user) -> Figure:
    def seconds(path: str) -> float:
        return median(_timed(lambda: user.get(path, prompt=HISTORY, since="29.9d", until="now")) for _ in range(5))

    asyncio.run(_seed(url, 100_000))
    few = seconds("/v1/stats")
    asyncio.run(_seed(url, 900_000))
    many, series = seconds("/v1/stats"), seconds("/v1/stats/series")
    assert sum(row["calls"] for row in user.get("/v1/stats", prompt=HISTORY)["versions"]) == 1_000_000
    return Figure(
        f"`stats` over 1,000,000 calls, {name}",
        f"{many * 1000:.0f} ms, {many / few:.1f} times; as a series {series * 1000:.0f} ms",
        f"{few * 1000:.0f} ms over 100,000",
        "< 1 s, ≤ 12 times",
        many < 1 and many / few <= 12,
    )


async def _seed(url: str, count: int) -> None:
    chance, now, size = random.Random(count), datetime.now(UTC), 10_000
    kinds = [CallReport(**call_report(chance, HISTORY, now), cost=0.0005) for _ in KEYS]
    with closing(Database(url)) as database:
        for start in range(0, count, size):
            calls = []
            for n in range(start, start + size):
                # In bursts of 100, so that 10,000 different minutes have calls.
                at = now - timedelta(days=30) * (n // 100 * 100 + 100) / count
                calls.append(chance.choice(kinds).but(id=f"{count}-{n:07}", at=at))
            await database.write(ingest.add_calls, calls)
            scores = [ScoreReport(call=call.id, name="thumbs_up", value=chance.random() < 0.7) for call in calls[::10]]
            await database.write(ingest.add_scores, scores, datetime.now(UTC))


def _timed(work) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began
