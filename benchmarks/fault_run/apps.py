"""An app that uses every prompt through the SDK. It has a process of its own, so that its clock can be wrong."""

import json
import logging
import os
import select
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from random import Random

from benchmarks.fault_run.record import HARMFUL, Use
from promptramp import Client

HEARTBEAT = 1
LIFETIME = 20
"""Seconds until the client is replaced. The next may start while the service is down, with only the disk cache."""


class App:
    """Runs the app until `stop`, which adds what the app wrote down to the record."""

    def __init__(self, folder, url, token, prompts, seed, environment):
        folder.mkdir()
        self._journal, self._boot_time = folder / "journal.jsonl", time.time() - time.monotonic()
        command = [sys.executable, "-m", __name__, url, folder / "cache", seed, *prompts]
        with self._journal.open("wb") as journal:
            self._process = subprocess.Popen(
                command,
                cwd=Path(__file__).parents[2],
                env=os.environ | environment | {"PROMPTRAMP_TOKEN": token},
                stdin=subprocess.PIPE,
                stdout=journal,
            )

    def stop(self, record):
        self._process.communicate()
        if self._process.returncode:
            record.errors.append(f"an app exited with {self._process.returncode}")
        for line in self._journal.read_text().splitlines():
            match json.loads(line):
                case ["use", prompt, version, at, stale, reason]:
                    record.uses.append(Use(prompt, version, self._boot_time + at, stale, reason == "unguarded"))
                case ["failure", description]:
                    record.failed_gets.append(description)
                case ["start"]:
                    record.app_starts += 1


def main(url, cache, seed, *prompts):
    # The SDK would warn each time that it loses touch.
    logging.getLogger("promptramp").setLevel(logging.ERROR)
    random = Random(seed)
    while not _input_ends_within(0):
        client, end = Client(url, env="prod", cache_dir=cache, interval=HEARTBEAT), time.monotonic() + LIFETIME
        _write("start")
        while time.monotonic() < end and not _input_ends_within(0.15):
            for name in prompts:
                try:
                    _use(client, name, f"user-{random.randrange(5000)}")
                except Exception as error:
                    _write("failure", f"{name}: {error!r}")
        client.close(timeout=1)


def _use(client, name, key):
    prompt = client.get(name, key=key)
    # The monotonic clock is the same in every process, and is never skewed.
    _write("use", name, prompt.version, time.monotonic(), prompt.stale, prompt.reason)
    with suppress(TimeoutError), prompt.call():
        if HARMFUL in prompt.render()[0]["content"]:
            raise TimeoutError


def _input_ends_within(seconds):
    return bool(select.select([sys.stdin], [], [], seconds)[0])


def _write(*entry):
    print(json.dumps(entry))


if __name__ == "__main__":
    main(*sys.argv[1:])
