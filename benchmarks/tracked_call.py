"""Times a tracked call that is not sampled, beside the same call on the SDK of 0.1.0.

Each SDK has its own process, and they take turns. A round's time is the CPU time of the app's thread.
"""

import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.figures import Figure
from tests.support.released_sdk import extract_released_sdk

ROUNDS = 31

_APP = """
import itertools, sys, time
import promptramp
from anthropic.types import Message

assert promptramp.__file__.startswith({folder!r})
client, keys, variables = promptramp.Client(**{settings!r}, cache_dir=False), itertools.count(), {variables!r}
usage, content = dict(input_tokens=300, output_tokens=3), [dict(type="text", text="billing")]
message = Message(
    id="m", type="message", role="assistant", model="claude", content=content, stop_reason="end_turn", usage=usage
)
for line in sys.stdin:
    reply, began = message if line == "message\\n" else "billing", time.thread_time()
    for key in itertools.islice(keys, 300):
        with client.get({name!r}, key=key).call(**variables) as call:
            if reply is message:
                call.anthropic()
            call.record(reply)
    seconds = time.thread_time() - began
    assert client.flush(60) and not client.dropped
    print(seconds / 300 * 1e6, flush=True)
"""


def measure_tracked_call(settings, name, variables) -> list[Figure]:
    with TemporaryDirectory() as released, ExitStack() as stack:
        extract_released_sdk(Path(released))
        apps = []
        for folder in (str(Path(__file__).parents[1]), released):
            script = _APP.format(folder=folder, settings=settings, name=name, variables=variables)
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            env = os.environ | {"PYTHONPATH": folder}
            apps.append(
                stack.enter_context(subprocess.Popen([sys.executable, "-c", script], cwd=folder, env=env, **pipes))
            )
        return [_figure(apps, "text", "text"), _figure(apps, "message", "an Anthropic request and message")]


def _figure(apps, reply, label):
    def microseconds(app):
        print(reply, file=app.stdin, flush=True)
        return float(app.stdout.readline())

    rounds = [[microseconds(app) for app in apps] for _ in range(ROUNDS)]
    now, then = sorted(rounds, key=lambda times: times[0] / times[1])[ROUNDS // 2]
    measured = f"{now:.1f} µs ({now / then:.2f} times)"
    return Figure(
        f"tracked call, not sampled, {label}", measured, f"0.1.0 {then:.1f} µs", "1.1 times", now <= then * 1.1
    )
