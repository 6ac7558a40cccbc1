"""Tests the gate on the service's database, and inside the workflow."""

import threading
from datetime import UTC, datetime, timedelta

import pytest

from evaluation.gate_run import result_writer
from store.evals import gate_results
from tests.support.marks import on_both_databases
from tests.support.model_server import echo
from tests.support.story import NAME
from tests.support.waiting import eventually


def suite(count, padding=""):
    cases = ({"id": f"case-{n}", "input": f"{padding} say {n}", "checks": [{"equals": str(n)}]} for n in range(count))
    return {"cases": list(cases)}


@on_both_databases
def test_a_drop_from_prod_blocks_and_a_retry_reuses_the_cached_replies(service, model, cli):
    service.policy(gate={"min_pass_rate": 0, "max_drop": 0.05})
    service.pin("1.0.0")
    model.answer = lambda r: "wrong\0" if "1.0.1" in r["system"] and echo(r) in ("2", "10") else echo(r)
    release = service.release("1.0.1", suite=suite(12))
    assert "16.7 points below 1.0.0" in service.until(release, "blocked")["reason"]

    regressed = service.get(f"/v1/reports/{release}", change="regressed")["cases"]
    assert [(c["case"], c["output"], c["baseline"]["output"]) for c in regressed] == [
        ("case-2", "wrong\0", "2"),
        ("case-10", "wrong\0", "10"),
    ]

    model.answer = echo
    again = service.until(service.act(release, "retry", "author")["id"], "blocked")
    assert (len(model.requests), again["gate"]["usage"]["cached"]) == (24, 24)
    assert "2 cases failed on a cached reply, which is reused for a day" in again["reason"]
    assert "regressed  case-10" in cli("report", NAME).out


def test_another_worker_carries_on_where_one_stopped(service, model, monkeypatch):
    monkeypatch.setenv("PROMPTRAMP_EVAL_CONCURRENCY", "2")
    go = threading.Event()
    model.answer = lambda request: (int(echo(request)) < 10 or go.wait(60)) and echo(request)
    release = service.release(suite=suite(20))
    eventually(lambda: service.get(f"/v1/reports/{release}", limit=0)["done"] == 10)
    service.stop("worker")
    service.run(service.database.write(gate_results.forget_replies, datetime.now(UTC) + timedelta(days=1)))
    model.requests.clear()
    go.set()

    service.start_worker()

    assert service.until(release, "review")["gate"]["passed"] == 20
    assert {int(echo(request)) for request in model.requests} == set(range(10, 20))


def test_a_suite_of_several_megabytes_meets_no_limit_of_temporals(service):
    release = service.release(suite=suite(30, padding="x" * 200_000))
    assert service.until(release, "review")["gate"]["passed"] == 30


@on_both_databases
async def test_what_a_run_paid_for_is_kept_when_it_is_cut_short_and_for_a_day(database):
    async def cut_short():
        async with result_writer(database, "run") as kept:
            await kept.put("key", "paid for")
            raise InterruptedError

    with pytest.raises(ExceptionGroup):
        await cut_short()
    async with result_writer(database, "retry") as kept:
        assert await kept.get("key") == "paid for"
        await database.write(gate_results.save_replies, {"key": "stale"}, datetime.now(UTC) - timedelta(hours=24))
        assert await kept.get("key") is None


def test_a_reviewer_can_read_the_cases_that_were_removed_or_changed(api, cli):
    api.pin("1.0.0", suite=suite(3))
    changed = suite(2)
    changed["cases"][1]["checks"] = [{"max_length": 999}]
    release = api.release("1.0.1", suite=changed)

    assert api.status(release)["suite_changes"] == {"added": 0, "removed": ["case-2"], "changed": ["case-1"]}
    before = api.get(f"/v1/suites/{api.get(f'/v1/reports/{release}')['previous_suite']}")["cases"]
    assert [case["checks"][0]["equals"] for case in before if case["id"] == "case-1"] == ["1"]
    assert "0 of 2 cases ran" in cli("report", release).err
