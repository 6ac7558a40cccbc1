"""How quickly things start, and what they hold.

`dev` is timed from its start to its credentials file, in a new folder, as the median of three; its memory is the PSS of
it and its children, five seconds later. The commands run by turns with a script that imports typer and httpx2 and does
nothing else, as the median of 20. Bytecode is compiled beforehand, as `pip install` does.

That script leaves out what the two load on first use: typer loads pydantic to read any argument, and httpx2 its
transport. So the smallest typer program that makes the request of `pins` is timed too.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import psutil

from benchmarks.figures import Figure

PROMPTRAMP = str(Path(sys.executable).with_name("promptramp"))
SMALLEST = """
import os, typer, httpx2
def pins(prompt: str | None = None):
    headers = {"Authorization": "Bearer " + os.environ["PROMPTRAMP_TOKEN"]}
    url = os.environ["PROMPTRAMP_URL"] + "/v1/pins"
    print(httpx2.get(url, headers=headers, verify=False).raise_for_status().json())
typer.run(pins)
"""


def measure() -> list[Figure]:
    with TemporaryDirectory() as bytecode:
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        os.environ["PYTHONPYCACHEPREFIX"] = bytecode
        starts = []
        for _ in range(4):  # the first one compiles
            with _dev() as (_, seconds, _):
                starts.append(seconds)
        with _dev() as (process, _, credentials):
            time.sleep(5)
            memory = sum(p.memory_full_info().pss for p in (process, *process.children(recursive=True))) / 2**20
            commands = _commands(credentials)
    ready = median(starts[1:])
    return [
        Figure("`promptramp dev`, from start to ready", f"{ready:.1f} s", "", "< 5 s", ready < 5),
        Figure("Its idle memory, with Temporal (PSS)", f"{memory:.0f} MiB", "", "< 400 MiB", memory < 400),
        *commands,
    ]


@contextmanager
def _dev() -> Iterator[tuple[psutil.Process, float, dict]]:
    with TemporaryDirectory() as folder:
        began, file = time.perf_counter(), Path(folder, "credentials.json")
        command = [PROMPTRAMP, "dev", "--dir", folder, "--port", "0"]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
            try:
                while not file.exists():
                    assert process.poll() is None, "dev did not start"
                    time.sleep(0.01)
                yield psutil.Process(process.pid), time.perf_counter() - began, json.loads(file.read_text())
            finally:
                process.terminate()


def _commands(credentials: dict) -> list[Figure]:
    env = os.environ | {"PROMPTRAMP_URL": credentials["url"], "PROMPTRAMP_TOKEN": credentials["tokens"]["author"]}
    commands = {"bare": [sys.executable, "-c", "import typer, httpx2"], "smallest": [sys.executable, "-c", SMALLEST]}
    commands |= {name: [PROMPTRAMP, name] for name in ("--help", "pins")}
    times = {name: [] for name in commands}
    for _ in range(21):
        for name, command in commands.items():
            began = time.perf_counter()
            subprocess.run(command, env=env, check=True, stdout=subprocess.DEVNULL)
            times[name].append((time.perf_counter() - began) * 1000)
    taken = {name: median(runs[1:]) for name, runs in times.items()}
    bare, smallest = taken.pop("bare"), taken.pop("smallest")
    figures = [
        Figure(f"`promptramp {name}`", f"{ms:.0f} ms, {ms / bare:.2f}×", f"{bare:.0f} ms", "≤ 1.5×", ms / bare <= 1.5)
        for name, ms in taken.items()
    ]
    floor = f"{smallest:.0f} ms, {smallest / bare:.2f}×"
    return [*figures, Figure("The smallest typer program that makes that request", floor, f"{bare:.0f} ms", "", None)]
