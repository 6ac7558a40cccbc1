"""How the log scales, on SQLite.

One stream, in which 1 KB versions are published and pinned by turns. A command is a publish, a pin and a rollback
through `store.streams.execute`, on the short stream and the long one by turns; the figure is the median of 100 rounds.
`rebuild` and `verify` each run in a new process, whose peak memory is read at its end.
"""

import asyncio
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from datetime import UTC, datetime
from multiprocessing import get_context
from statistics import median
from tempfile import TemporaryDirectory
from uuid import uuid4

from benchmarks.figures import Figure
from benchmarks.seeding import ABOUT, seed, wording
from domain.lifecycle.commands import Publish, RollBack, SetPin
from store.db.database import Database
from store.eventlog import command_handler, replay

NAME = "support/router"
ROUNDS = 100


def measure() -> list[Figure]:
    with TemporaryDirectory() as folder:
        urls = {events: f"sqlite:///{folder}/{events}.db" for events in (100, 10_000, 100_000)}
        for events, url in urls.items():
            seed(url, [NAME], events // 2, pin_each=True)
        figures = [figure for name in ("rebuild", "verify") for figure in _replays(name, urls[10_000], urls[100_000])]
        short, long = asyncio.run(_commands(urls[100], urls[100_000]))
    ratio = long / short
    command = f"{long * 1000:.1f} ms, {ratio:.2f}×", f"{short * 1000:.1f} ms at 100 events", "≤ 1.5×", ratio <= 1.5
    return [Figure("One command on a stream of 100,000 events", *command), *figures]


async def _commands(*urls: str) -> list[float]:
    databases, times = [Database(url) for url in urls], [[] for _ in urls]
    for index in range(ROUNDS):
        stamp = {"by": "admin", "at": datetime.now(UTC), "reason": "timed"}
        commands = (
            Publish(**stamp, version=f"1.1.{index}", content=wording(f"new {index}"), about=ABOUT),
            SetPin(**stamp, env="prod", version=f"1.1.{index}"),
            RollBack(**stamp),
        )
        for database, taken in zip(databases, times, strict=True):
            began = time.perf_counter()
            for command in commands:
                await database.append(command_handler.execute, NAME, command, uuid4().hex)
            taken.append((time.perf_counter() - began) / len(commands))
    for database in databases:
        database.close()
    return [median(taken) for taken in times]


def _replays(name: str, small: str, large: str) -> list[Figure]:
    with ProcessPoolExecutor(1, get_context("forkserver"), max_tasks_per_child=1) as processes:
        (short, light), (long, heavy) = (processes.submit(_replay, name, url).result() for url in (small, large))
    slower, heavier = long / short, heavy / light
    return [
        Figure(
            f"`{name}` of 100,000 events",
            f"{long:.1f} s, {slower:.1f}×",
            f"{short:.1f} s at 10,000",
            "≤ 12×",
            slower <= 12,
        ),
        Figure(
            "Its peak memory", f"{heavy:.0f} MiB, {heavier:.2f}×", f"{light:.0f} MiB", "flat (≤ 1.2×)", heavier <= 1.2
        ),
    ]


def _replay(name: str, url: str) -> tuple[float, float]:
    with closing(Database(url)) as database:
        began = time.perf_counter()
        if name == "rebuild":
            asyncio.run(replay.rebuild(database))
        else:
            assert not asyncio.run(database.read(replay.verify)).problems
        return time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
