"""Serving apps from a registry of 1,000 prompts with 100 versions each, by one `serve` process on SQLite.

wrk, with one thread and 32 connections, loads `GET /v1/resolve` with a token, and a bare FastAPI route that gives a
small constant under the same uvicorn. They take turns of 1 s, so that a slow spell of the machine falls on both. Of 31
rounds, the one with the median ratio is given, with the range of the middle half.
The new client is timed from `Client(...)` to its first `get`, with no disk cache and a cold server.
"""

import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx2
from fastapi import FastAPI

from benchmarks.figures import Figure
from benchmarks.seeding import seed
from cli.processes.process import listen, url_of
from promptramp import Client
from tests.support.processes import Deployment

ROUNDS = 31

bare = FastAPI()


@bare.get("/")
async def constant() -> dict[str, str]:
    return {"status": "ok"}


def measure() -> list[Figure]:
    with TemporaryDirectory() as folder:
        os.environ["XDG_CACHE_HOME"], url = folder, f"sqlite:///{folder}/registry.db"
        seed(url, [f"team/prompt-{index}" for index in range(1000)], 100, pin_each=False)
        with Deployment(Path(folder), url, temporal_address="127.0.0.1:1") as deployment:
            api = deployment.serve()
            token = deployment.user(api).tokens["app"]
            return [_first_get(api.url, token), _resolve(api.url, token)]


def _first_get(url: str, token: str) -> Figure:
    began = time.perf_counter()
    with Client(url=url, token=token) as client:
        assert client.get("team/prompt-500", key="user").version == "1.0.99"
        seconds = time.perf_counter() - began
    return Figure("A new client's first `get`", f"{seconds:.2f} s", "", "< 1 s", seconds < 1)


def _resolve(url: str, token: str) -> Figure:
    what, target = "`GET /v1/resolve` under wrk", "≥ 60%"
    if shutil.which("wrk") is None:
        return Figure(what, "not run: wrk is not installed", "", target, None)
    with listen("127.0.0.1", 0) as listener:
        command = [sys.executable, "-m", "uvicorn", f"{__name__}:bare", "--log-level", "warning"]
        # A port, since uvicorn takes an inherited socket for a Unix one and would leave Nagle's delay on.
        bare_url = url_of(listener)
    with subprocess.Popen([*command, "--port", bare_url.rpartition(":")[2]]) as server:
        try:
            httpx2.Client(transport=httpx2.HTTPTransport(retries=6)).get(bare_url).raise_for_status()
            urls = (f"{url}/v1/resolve?prompt=team/prompt-500&env=prod&key=user", bare_url)
            rounds = [[_wrk(each, token) for each in urls] for _ in range(ROUNDS)]
        finally:
            server.terminate()
    ranked = sorted((ours / theirs, ours, theirs) for ours, theirs in rounds)
    (low, *_), (ratio, ours, theirs), (high, *_) = (ranked[ROUNDS * quarter // 4] for quarter in (1, 2, 3))
    measured = f"{ours:,.0f} a second, {ratio:.0%} ({low:.0%} to {high:.0%})"
    return Figure(what, measured, f"{theirs:,.0f} for a bare route", target, ratio >= 0.6)


def _wrk(url: str, token: str) -> float:
    command = ["wrk", "-t1", "-c32", "-d1s", "-H", f"Authorization: Bearer {token}", url]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "Non-2xx" not in report, report
    return float(re.search(r"Requests/sec: +([\d.]+)", report)[1])
