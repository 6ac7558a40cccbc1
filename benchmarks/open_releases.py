"""What 1,000 open releases cost: one `serve` and one `worker` process, on PostgreSQL and Temporal's dev server.

The baseline has 20 open. Then 980 more are written into the log, 50 at a time, and the worker starts their workflows:
500 in a canary with no traffic (CANARIES=100 changes that), and the rest in review.

Once each is waiting, resident memory is read, and the worker's CPU time over one round of the reconciler's sweep. Both
times, 20 releases are approved in turn, each timed to the API's answer and to the log's `staging.started`, which takes
the reconciler, a signal, the workflow and an activity. The figures are medians, with the slowest beside them.

Last, five of the canaries, whose analyses are idle, each get one batch that proves a breach. The time runs from sending
it until the rollback can be read.
"""

import asyncio
import os
import time
from contextlib import closing
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple
from uuid import uuid4

import psutil
from temporalio.client import Client
from temporalio.service import RPCError

from background.reconciler import SWEEP_SECONDS
from benchmarks.figures import Figure
from domain.lifecycle.state import PromptState
from promptramp._core.routing import draw_of, hash_of
from store.db.database import Database
from store.eventlog import log, signal_outbox
from store.eventlog.projections import project
from tests.support.canaries import failing, report
from tests.support.postgresql import OwnPostgresql
from tests.support.processes import Deployment, OwnTemporal
from tests.support.story import Story
from tests.support.waiting import eventually

OPEN, APPROVED, BREACHED, AT_ONCE = 1000, 20, 5, 50
CANARIES = int(os.getenv("CANARIES", "500"))
PATIENCE = 300


class Opened(NamedTuple):
    prompt: str
    story: Story


class Reading(NamedTuple):
    worker: float
    api: float
    cpu: float
    answers: list[float]
    stagings: list[float]


def measure() -> list[Figure]:
    with (
        TemporaryDirectory() as folder,
        OwnPostgresql() as database,
        OwnTemporal(Path(folder)) as temporal,
        Deployment(Path(folder), database.url, temporal.address) as deployment,
    ):
        worker, api = deployment.worker(), deployment.serve()
        user = deployment.user(api)

        def read(releases: list[Opened]) -> Reading:
            for start in range(0, len(releases), AT_ONCE):
                asyncio.run(_open(database.url, temporal.address, releases[start : start + AT_ONCE]))
            memory = [psutil.Process(process.popen.pid).memory_info().rss / 2**20 for process in (worker, api)]
            cpu = psutil.Process(worker.popen.pid).cpu_percent(SWEEP_SECONDS)
            times = [_approve(user, opened) for opened in releases[:APPROVED]]
            return Reading(*memory, cpu, *map(list, zip(*times, strict=True)))

        few = read([_story(index, in_canary=False) for index in range(APPROVED)])
        many = read(rest := [_story(index, in_canary=index >= OPEN - CANARIES) for index in range(APPROVED, OPEN)])
        assert len(user.get("/v1/releases", state=["review", "staging", "canary"], limit=2 * OPEN)) == OPEN
        slowest = max(_breach(user, opened) for opened in rest[-CANARIES:][:BREACHED])
    woken = "From the batch that proves a sleeping canary's breach to its rollback"
    return [*_figures(few, many), Figure(woken, f"{slowest:.2f} s at worst", "", "< 2 s", slowest < 2)]


def _figures(few: Reading, many: Reading) -> list[Figure]:
    def memory(what: str, before: float, after: float) -> Figure:
        each = 1024 * (after - before) / (OPEN - APPROVED)
        return figure(what, f"{after:.0f} MiB, {each:.0f} KiB more for each", f"{before:.0f} MiB")

    def timing(what: str, before: list[float], after: list[float]) -> Figure:
        told = [f"{1000 * median(times):,.0f} ms (slowest {1000 * max(times):,.0f})" for times in (after, before)]
        return figure(what, f"{told[0]}, {median(after) / median(before):.2f}×", told[1])

    def figure(what: str, measured: str, baseline: str) -> Figure:
        return Figure(
            f"{what}, with {OPEN:,} open, {CANARIES} of them canaries",
            measured,
            f"{baseline} with {APPROVED}",
            "",
            None,
        )

    return [
        memory("The worker's memory", few.worker, many.worker),
        memory("The API's memory", few.api, many.api),
        figure("The worker's CPU at rest", f"{many.cpu:.1f}% of a core", f"{few.cpu:.1f}%"),
        timing("An approval's answer", few.answers, many.answers),
        timing("From an approval to staging", few.stagings, many.stagings),
    ]


def _story(index: int, in_canary: bool) -> Opened:
    """Those that are approved stay open, in a long soak."""
    story = Story(staging={"soak": "0s" if in_canary else "1d"})
    story.now, story._ids = datetime.now(UTC), count(10 * index)
    story = story.in_prod("1.0.0").in_canary("1.0.1") if in_canary else story.in_review("1.0.0")
    return Opened(f"team/prompt-{index}", story)


async def _open(url: str, address: str, releases: list[Opened]) -> None:
    def write(session):
        for prompt, story in releases:
            events, now = [entry.event for entry in story.log], datetime.now(UTC)
            rows = log.append(session, prompt, 0, events, actor="author", at=now, key=prompt)
            project(session, PromptState(name=prompt), rows)
            signal_outbox.enqueue(session, [story.id])

    with closing(Database(url)) as database:
        await database.append(write)
    temporal = await Client.connect(address)
    async with asyncio.timeout(PATIENCE):
        for opened in releases:
            while not await _is_waiting(temporal, opened):  # noqa: ASYNC110
                await asyncio.sleep(0.5)


async def _is_waiting(temporal: Client, opened: Opened) -> bool:
    """Whether the workflow waits on a timer: the review's, or that of an idle canary."""
    release = opened.story.release
    workflow = temporal.get_workflow_handle(f"{opened.prompt}@{release.version}/{release.id}")
    try:
        events = (await workflow.fetch_history()).events
    except RPCError:
        return False
    return any(event.HasField("timer_started_event_attributes") for event in events)


def _approve(user, opened: Opened) -> tuple[float, float]:
    def staged():
        return [event for event in user.get("/v1/log", prompt=opened.prompt) if event["type"] == "staging.started"]

    began = time.time()
    user.act(opened.story.id, "approve")
    answered = time.time()
    return answered - began, datetime.fromisoformat(eventually(staged, PATIENCE)[0]["at"]).timestamp() - began


def _breach(user, opened: Opened) -> float:
    draw, calls = draw_of(opened.story.state.pin("prod").for_router()), []
    for key_hash in (hash_of(f"user-{key}") for key in range(1000)):
        chosen = draw.route(key_hash)
        facts = {"id": uuid4().hex, "key_hash": key_hash, "error": failing(chosen.reason == "candidate")}
        calls.append({"prompt": opened.prompt, **facts, **chosen._asdict()})
    began = time.time()
    report(user, "calls", calls)
    user.until(opened.story.id, "rolled_back")
    return time.time() - began
