"""How quickly a canary is analysed, and how much history a long one leaves.

- Rollback: a real API, worker and Temporal server, on SQLite. 10,000 keys have each reported a good call. The time runs
  from sending the batch that proves a breach until the rollback can be read. It is the slowest of three releases.
- One analysis: from the first query to the verdict, with five guards. Each key makes ten calls, spread over three
  steps, and one call in ten has a score. Rows are stored in random order. It is the best of three, on SQLite.
- History: seven days on a simulated clock, with 50 new keys each hour, on a real Temporal server.
"""

import asyncio
import os
import random
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import structlog
from sqlmodel import Session

from application.steps.canary import analyze_release
from application.steps.payloads import POLLING_WINDOW
from benchmarks.figures import Figure
from cli.processes.temporal_server import TemporalServer
from domain.lifecycle.state import Release
from promptramp._core.routing import hash_of
from store import upgrade
from store.db.database import Database
from store.db.dialects import insert_missing
from store.db.tables.traffic import CallRow, ScoreRow
from tests.support.canaries import failing, report, routed, start_canary
from tests.support.model_server import ModelServer
from tests.support.service import Service
from tests.support.story import NAME, START, Story
from tests.support.waiting import eventually

GUARDS = [{"metric": name} for name in ("error", "invalid_output", "refusal", "latency_ms", "thumbs_up")]
BATCH = 1000


def seconds_to_roll_back(service: Any, version: str) -> float:
    release = start_canary(service, version, guards=GUARDS)
    good = routed(service, 10_000, latency_ms=800, refusal=False)
    for start in range(0, len(good), BATCH):
        report(service, "calls", good[start : start + BATCH])
    proof, began = routed(service, BATCH, error=failing), time.perf_counter()
    report(service, "calls", proof)
    service.until(release, "rolled_back")
    return time.perf_counter() - began


def histories_of_a_canary(service: Any, temporal_address: str, length: str) -> list[int]:
    """Return each run's history length. The clock skips one polling window each time the traffic has been analysed."""
    ahead = timedelta(0)

    async def clock() -> datetime:
        return datetime.now(UTC) + ahead

    service.start_worker(temporal_address, clock=clock)
    release = start_canary(service, step_duration=length, step_deadline="30d", min_keys=5)
    workflow = service.temporal.get_workflow_handle(f"{NAME}@1.0.1/{release}")
    keys = 0
    while service.status(release)["state"] == "canary":
        ahead += POLLING_WINDOW
        keys += 50  # new keys, since an analysis that equals the last one is not stored
        report(service, "calls", routed(service, keys)[-50:])
        _until_analyzed(service, release, keys)
    service.run(workflow.result())
    return _lengths(service, workflow.id)


def _until_analyzed(service: Any, release: str, keys: int) -> None:
    def analyzed() -> bool:
        status = service.status(release)
        guards = (status["look"] or {}).get("guards", [])
        return status["state"] != "canary" or any(g["candidate"]["keys"] + g["stable"]["keys"] == keys for g in guards)

    eventually(analyzed)


def _lengths(service: Any, workflow_id: str) -> list[int]:
    lengths, run = [], None
    while run != "":
        events = service.run(service.temporal.get_workflow_handle(workflow_id, run_id=run).fetch_history()).events
        lengths.append(len(events))
        run = events[0].workflow_execution_started_event_attributes.continued_execution_run_id
    return lengths


def _fill(session: Session, release: Release, keys: int) -> None:
    rng, hashes = random.Random(1), [hash_of(f"user-{key}") for key in range(keys)]
    order = rng.sample(range(10 * keys), 10 * keys)
    same = {"prompt": NAME, "version": "1.0.0", "env": "prod", "at": START, "invalid_output": False, "refusal": False}
    for start in range(0, len(order), 20_000):
        calls, scores = [], []
        for place, number in enumerate(order[start : start + 20_000], start):
            call, draw = f"{rng.getrandbits(128):032x}", {"release": release.id, "key_hash": hashes[number % keys]}
            draw["step"] = 3 * place // len(order)
            facts = {"error": "Timeout" if rng.random() < 0.01 else None, "latency_ms": rng.lognormvariate(6.7, 1)}
            calls.append({"id": call, **same, **draw, **facts})
            if place % 10 == 0:
                scores.append(
                    {"call": call, "name": "thumbs_up", "value": float(rng.random() < 0.74), "at": START, **draw}
                )
        insert_missing(session, CallRow, calls)
        insert_missing(session, ScoreRow, scores)


async def seconds_for_an_analysis(url: str, keys: int) -> float:
    story = Story(metrics={"thumbs_up": {}}, canary={"guards": GUARDS}).in_prod("1.0.0").in_canary("1.0.1")
    release, times = story.release.but(step=2), []
    with closing(Database(url)) as database:
        await database.append(upgrade.migrate)
        await database.write(_fill, release, keys)
        for _ in range(3):
            began = time.perf_counter()
            await database.read(analyze_release, NAME, release)
            times.append(time.perf_counter() - began)
    return min(times)


@contextmanager
def _service(folder: Path) -> Iterator[tuple[Any, str]]:
    with ExitStack() as stack:
        model = stack.enter_context(closing(ModelServer()))
        os.environ.update(ANTHROPIC_BASE_URL=model.url, ANTHROPIC_API_KEY="unused")
        temporal = stack.enter_context(TemporalServer(folder, ui=False))
        asyncio.run(temporal.ready())
        yield stack.enter_context(closing(Service(f"sqlite:///{folder}/service.db"))), temporal.address


def measure() -> list[Figure]:
    structlog.configure(logger_factory=structlog.stdlib.LoggerFactory())
    with TemporaryDirectory() as folder, _service(Path(folder)) as (service, temporal_address):
        histories = histories_of_a_canary(service, temporal_address, "7d")
        slowest = max(seconds_to_roll_back(service, f"1.0.{patch}") for patch in (2, 3, 4))
    with TemporaryDirectory() as folder:
        tenth, whole = (
            asyncio.run(seconds_for_an_analysis(f"sqlite:///{folder}/{n}.db", n)) for n in (10_000, 100_000)
        )
    return [
        Figure("From the report that proves a breach to the rollback", f"{slowest:.2f} s", "", "< 2 s", slowest < 2),
        Figure("One analysis at 100,000 keys and 1,000,000 calls", f"{whole:.2f} s", "", "< 2 s", whole < 2),
        Figure(
            "That, against a tenth of it", f"{whole / tenth:.1f} times", f"{tenth:.3f} s", "≤ 12", whole <= 12 * tenth
        ),
        Figure(
            "Longest history of a seven-day canary",
            f"{max(histories):,} events, over {len(histories)} runs",
            "",
            "< 2,000",
            max(histories) < 2000,
        ),
    ]
