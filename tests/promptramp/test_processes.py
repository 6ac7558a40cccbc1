"""Tests the client with threads, event loops, forks and process exits."""

import asyncio
import threading

from tests.support.relay import HOLD
from tests.support.story import NAME
from tests.support.waiting import eventually

PRELUDE = f"""
import os, signal, sys, time
from promptramp import Client
client = Client(interval=300)
def report(key):
    with client.get("{NAME}", conversation=key).call():
        pass
"""


def our_threads():
    return {thread for thread in threading.enumerate() if thread.name.startswith("promptramp")}


def test_fifty_clients_leave_no_thread_behind(api):
    api.pin()
    before = our_threads()

    for _ in range(50):
        with api.client() as client, client.get(f"{NAME}@latest").call():
            assert len(our_threads() - before) == 3

    assert our_threads() <= before


def test_close_ends_a_thread_that_waits_on_a_proxy(api, relay):
    relay.rule, before = lambda request: HOLD if request.endswith("stream") else None, our_threads()
    with api.client(url=relay.url, interval=300):
        eventually(lambda: "GET /v1/feed/stream" in relay.requests)

    assert our_threads() <= before


def test_with_no_background_there_is_no_thread_and_get_polls(api, connect, stored):
    api.pin("1.0.0")
    before, client = our_threads(), connect(background=False, interval=0.1)
    api.pin("1.0.1")

    eventually(lambda: client.get(NAME).version == "1.0.1")
    with client.get(NAME).call():
        pass

    assert client.flush()
    assert (len(stored("calls")), our_threads() - before) == (1, set())


def test_with_no_background_an_outage_is_not_waited_for_on_every_get(api, relay, connect):
    api.pin()
    connect(url=relay.url, background=False)
    relay.rule = lambda _: HOLD
    client = connect(url=relay.url, background=False, timeout=0.1)

    assert all(client.get(NAME).stale for _ in range(20))
    assert len(relay.requests) <= 2


async def test_a_fetch_does_not_block_the_event_loop(api, relay):
    api.pin("1.0.0")
    api.pin("1.0.1")
    loop = asyncio.get_running_loop()
    async with api.client(url=relay.url) as client:
        # The request gets through only if the loop runs meanwhile.
        relay.rule = lambda _: asyncio.run_coroutine_threadsafe(asyncio.sleep(0), loop).result()
        with (await client.aget(f"{NAME}@1.0.0")).call():
            pass
        assert await client.aflush()


def test_a_forks_child_reports_once_and_still_gets_pushes(api, python, stored):
    api.pin("1.0.0")
    api.publish("1.0.1")
    script = f"""
report("before")
if child := os.fork():
    client.close()
    import httpx2
    body = {{"ref": "{NAME}@1.0.1", "env": "prod", "reason": "a test"}}
    httpx2.post("{api.url}/v1/pins", json=body, headers={{"Authorization": "Bearer {api.tokens["admin"]}"}})
    sys.exit(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
signal.alarm(60)
while client.get("{NAME}").version != "1.0.1":
    time.sleep(0.01)
report("child")
"""
    python(PRELUDE + script)

    assert sorted((call.conversation, call.version) for call in stored("calls")) == [
        ("before", "1.0.0"),
        ("child", "1.0.1"),
    ]


def test_a_call_in_flight_at_a_fork_stays_the_parents(api, python, stored):
    api.pin()
    script = f"""
with client.get("{NAME}", conversation="parent").call():
    if not (child := os.fork()):
        report("child")
        real = time.monotonic
        time.monotonic = lambda: real() + 10**6  # any call that the child still watched would now be overdue
        client.close()
        os._exit(0)
    os.waitpid(child, 0)
"""
    python(PRELUDE + script)

    assert sorted((call.conversation, call.error) for call in stored("calls")) == [("child", None), ("parent", None)]


def test_a_child_that_exits_inside_its_parents_call_does_not_report_it(api, python, stored):
    api.pin()
    script = f"""
with client.get("{NAME}", conversation="parent").call():
    if not (child := os.fork()):
        sys.exit(0)
    os.waitpid(child, 0)
"""
    python(PRELUDE + script)

    assert [(call.conversation, call.error) for call in stored("calls")] == [("parent", None)]


def test_reports_are_flushed_when_a_process_or_its_worker_ends(api, python, stored):
    api.pin()
    script = """
import multiprocessing
worker = multiprocessing.get_context("fork").Process(target=report, args=["worker"])
worker.start()
worker.join()
report("main")
"""
    python(PRELUDE + script)

    assert sorted(call.conversation for call in stored("calls")) == ["main", "worker"]


def test_a_healthy_client_loads_no_heavy_library_and_a_warning_configures_no_logging(api, python):
    api.pin()
    script = """
report("one")
client.flush()
heavy = "anthropic domain fastapi jsonschema openai opentelemetry pydantic sqlalchemy structlog temporalio"
print(*[name for name in heavy.split() if name in sys.modules])
import logging
logging.lastResort = logging.NullHandler()
client.score("call", "stars", None)
print(sys.modules["structlog"].is_configured(), logging.root.handlers, logging.getLogger("promptramp").handlers)
"""
    assert python(PRELUDE + script) == ["False", "[]", "[]"]


def test_an_app_that_traces_gets_a_span_with_the_prompts_name_and_version(api, python):
    api.pin()
    script = f"""
from opentelemetry import trace
from opentelemetry.sdk.trace import TracerProvider
trace.set_tracer_provider(TracerProvider())
try:
    with client.get("{NAME}").call():
        span = trace.get_current_span()
        raise KeyError("secret")
except KeyError:
    print(*(span.attributes[name] for name in ("gen_ai.prompt.name", "gen_ai.prompt.version", "error.type")))
    print(span.status.status_code.name, span.end_time > 0, "secret" in span.to_json())
"""
    assert python(PRELUDE + script) == [NAME, "1.0.0", "KeyError", "ERROR", "True", "False"]
