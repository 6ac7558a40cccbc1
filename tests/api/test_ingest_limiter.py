"""Tests ingest under overload, limits and races."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from api import ingest_limiter
from domain.traffic.reports import MAX_BATCH, CallReport
from store.traffic import ingest
from tests.support.canaries import report
from tests.support.experiments import StoredTrial
from tests.support.marks import on_both_databases
from tests.support.story import NAME
from tests.support.traffic import ago, call, rows, send, stats
from tests.support.waiting import eventually


@pytest.fixture
def stalled(api, monkeypatch):
    """Fills the ingest backlog until the test calls the function that this fixture gives."""
    monkeypatch.setattr(ingest_limiter, "BACKLOG", 50)
    api.pin("1.0.0")
    entered, go_on, add_calls = threading.Event(), threading.Event(), ingest.add_calls

    def slowly(*arguments):
        entered.set()
        go_on.wait(60)
        return add_calls(*arguments)

    monkeypatch.setattr(ingest, "add_calls", slowly)
    with ThreadPoolExecutor(1) as sender:
        sent = sender.submit(send, api, call())
        entered.wait(60)
        yield lambda: (go_on.set(), sent.result())
        go_on.set()


def test_overloaded_ingest_answers_429_and_stores_nothing(api, stalled):
    for kind in ("calls", "scores", "captures"):
        answer = api.request("POST", f"/v1/{kind}", {kind: [call()]}, "app")
        assert (answer.status_code, answer.headers["Retry-After"], answer.json()["status"]) == (429, "1", 429)

    stalled()

    send(api, call())
    assert len(rows(api, "calls")) == 2


def test_starts_count_towards_the_backlog(api, monkeypatch):
    admitted, admit = [], ingest_limiter.IngestLimiter.admit
    monkeypatch.setattr(ingest_limiter.IngestLimiter, "admit", lambda self, n: admitted.append(n) or admit(self, n))

    api.request("POST", "/v1/calls", {"calls": [call()], "starts": [{}] * 300}, "app")

    assert admitted == [301]


def test_the_sdk_loses_nothing_to_an_overload(api, stalled):
    with api.client() as client:
        with client.get(NAME).call(ticket="hello"):
            pass
        assert not client.flush(timeout=0.5)

        stalled()

        eventually(client.flush)
        assert (client.dropped, stats(api)["1.0.0"]["calls"]) == (0, 2)


def test_a_batch_past_the_limit_is_refused_whole_with_the_limit(api):
    answer = api.request("POST", "/v1/calls", {"calls": [call()] * (MAX_BATCH + 1)}, "app")

    assert (answer.status_code, rows(api, "calls")) == (422, [])
    assert "1000" in answer.json()["detail"].replace(",", "")


def test_no_other_prompt_or_environment_can_report_into_an_experiment(api):
    drawn = {"release": StoredTrial(api).live("1.0.1").experiment_id, "step": 0}

    receipt = report(api, "calls", [call(**drawn), call(prompt="other", **drawn), call(env="dev", **drawn)])

    assert [refusal["index"] for refusal in receipt["refused"]] == [1, 2]


async def test_on_sqlite_a_command_goes_ahead_of_the_batches_that_wait(database):
    order, under_way, go_on = [], threading.Event(), threading.Event()
    first = asyncio.create_task(database.write(lambda _: (under_way.set(), go_on.wait(60))))
    await asyncio.to_thread(under_way.wait, 60)
    batches = [asyncio.create_task(database.write(lambda _: order.append("batch"))) for _ in range(3)]
    command = asyncio.create_task(database.append(lambda _: order.append("command")))
    await asyncio.to_thread(eventually, database._writer_lock._entry_lock.locked)

    go_on.set()
    await asyncio.gather(first, command, *batches)

    assert order == ["command", "batch", "batch", "batch"]


@on_both_databases
def test_batches_that_overlap_and_race_count_each_call_once(api):
    api.pin("1.0.0")
    calls = [CallReport(**call(n, at=ago(minutes=n % 3 * 700), input_tokens=1)) for n in range(400)]

    async def race():
        batches = [calls[start : start + 200][:: 1 if start % 50 else -1] for start in range(0, 225, 25)]
        await asyncio.gather(*(api.database.write(ingest.add_calls, batch) for batch in batches))

    api.run(race())

    assert [stats(api)["1.0.0"][name] for name in ("calls", "keys", "input_tokens")] == [400] * 3
