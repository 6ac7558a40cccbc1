"""How soon a captured reply counts in a canary's analysis, and how many free checks one worker runs.

Both use a real API, worker and Temporal server, in one process on SQLite, during a canary.

- Delay: from posting a capture until `status` shows an analysis that counts its grade. The grader is a loopback model
  that answers at once, and its time is not subtracted. Samples arrive one at a time, at random moments.
- Free checks: a `regex` on replies of 500 characters. The samples are stored first, and the time runs from starting
  the grading task until the last score is stored. The analysis runs meanwhile.
"""

import os
import random
import time
from contextlib import closing
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

import structlog

from benchmarks.canary import BATCH, _service
from benchmarks.figures import Figure
from tests.support.canaries import routed
from tests.support.grading import RUBRIC, graded_policy, send_samples
from tests.support.model_server import ModelServer
from tests.support.waiting import eventually

TIMED_SAMPLES, BACKLOG = 15, 10_000


def start_canary(service: Any, version: str, check: dict[str, str]) -> str:
    service.policy(**graded_policy({"quality": check}))
    service.until(release := service.release(version), "canary")
    return str(release)


def seconds_to_count(service: Any, release: str, call: dict[str, Any], keys: int) -> float:
    def is_counted() -> bool:
        guards = (service.status(release)["look"] or {}).get("guards", [])
        return any(guard["candidate"]["keys"] + guard["stable"]["keys"] == keys for guard in guards)

    began = time.perf_counter()
    send_samples(service, calls=[call])
    eventually(is_counted)
    return time.perf_counter() - began


def delays(service: Any, model: Any) -> list[float]:
    release, rng, found = start_canary(service, "1.0.1", RUBRIC), random.Random(1), []
    model.answer = lambda _: '{"pass": true}'
    for keys, call in enumerate(routed(service, TIMED_SAMPLES), 1):
        time.sleep(rng.random() / 2)
        found.append(seconds_to_count(service, release, call, keys))
    model.answer = lambda _: "billing"
    service.act(release, "abort", reason="Measured.")
    return found


def free_checks_a_second(service: Any) -> float:
    release = start_canary(service, "1.0.2", {"regex": "(billing|shipping)$"})
    service.stop("grading")
    calls = routed(service, BACKLOG)
    for start in range(0, BACKLOG, BATCH):
        send_samples(service, calls=calls[start : start + BATCH], output="word " * 99 + "billing")
    began = time.perf_counter()
    service.start_grading()

    def is_done() -> bool:
        time.sleep(0.2)  # Asking more often would take CPU from the checks.
        return bool(service.status(release)["grading"]["graded"] == BACKLOG)

    eventually(is_done)
    return BACKLOG / (time.perf_counter() - began)


def measure() -> list[Figure]:
    structlog.configure(logger_factory=structlog.stdlib.LoggerFactory())
    with TemporaryDirectory() as folder, _service(Path(folder)) as (service, temporal_address):
        service.start_worker(temporal_address)
        service.pin("1.0.0")
        with closing(ModelServer()) as model:
            os.environ["ANTHROPIC_BASE_URL"] = model.url
            delay, rate = median(delays(service, model)), free_checks_a_second(service)
    return [
        Figure("From a sample's arrival to its grade in the analysis", f"median {delay:.2f} s", "", "< 2 s", delay < 2),
        Figure("Free checks in one worker", f"{rate:,.0f} samples a second", "", "≥ 1,000", rate >= 1000),
    ]
