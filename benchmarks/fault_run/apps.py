"""An app that uses every prompt through the SDK, and is itself replaced now and then."""

import time
from contextlib import suppress
from random import Random

from benchmarks.fault_run.people import HARMFUL
from benchmarks.fault_run.record import Use
from promptramp import Client

HEARTBEAT = 1
LIFETIME = 20
"""Seconds. The next client may start while the service is down, with just the disk cache."""


def run_app(url, token, cache, prompts, seed, record, over):
    random = Random(seed)
    while not over.is_set():
        client, end = Client(url, token, "prod", cache_dir=cache, interval=HEARTBEAT), time.monotonic() + LIFETIME
        record.app_starts += 1
        while time.monotonic() < end and not over.wait(0.15):
            for name in prompts:
                try:
                    _use(client, name, f"user-{random.randrange(5000)}", record)
                except Exception as error:
                    record.failed_gets.append(f"{name}: {error!r}")
        client.close(timeout=1)


def _use(client, name, key, record):
    prompt = client.get(name, key=key)
    record.uses.append(Use(name, prompt.version, time.time(), prompt.stale))
    with suppress(TimeoutError), prompt.call():
        if HARMFUL in prompt.render()[0]["content"]:
            raise TimeoutError
