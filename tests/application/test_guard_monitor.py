"""A canary that nobody analyses is reported, and its users get stable."""

import sqlite3
from contextlib import contextmanager
from datetime import timedelta

from sqlalchemy import event
from sqlalchemy.pool import Pool

from tests.support import experiments
from tests.support.canaries import failing, report, routed, start_canary
from tests.support.marks import on_both_databases
from tests.support.released_sdk import run_on_released_sdk
from tests.support.stored_story import StoredStory
from tests.support.story import NAME
from tests.support.waiting import eventually

BRIEF = {"steps": [50], "max_unguarded": "1s"}


def unanalysed_canary(api, **canary):
    return StoredStory(api, canary=BRIEF | canary).in_prod("1.0.0").in_canary("1.0.1")


def versions(client):
    return {client.get(NAME, key=key).version for key in range(40)}


def pin(api):
    return api.get("/v1/feed", by="app")["pins"][NAME]


@contextmanager
def unwritable_sqlite():
    setting = ["ON"]

    def on_checkout(connection, *_):
        if isinstance(connection, sqlite3.Connection):
            connection.execute(f"PRAGMA query_only = {setting[0]}")

    event.listen(Pool, "checkout", on_checkout)
    try:
        yield lambda: setting.insert(0, "OFF")
    finally:
        event.remove(Pool, "checkout", on_checkout)


@on_both_databases
def test_without_a_worker_users_get_stable_until_one_analyses_the_canary_again(service, cli):
    release = start_canary(service, max_unguarded="2s")
    eventually(lambda: service.status()["analysed_at"])
    service.stop("worker")
    with service.client() as client:
        report(service, "calls", routed(service))

        eventually(lambda: versions(client) == {"1.0.0"} and service.types()[-1] == "canary.unguarded")
        with (prompt := client.get(NAME, key=1)).call() as call:
            pass
        client.flush()
        reported = service.get(f"/v1/calls/{call.id}")["call"]
        assert (prompt.reason, reported["release"], reported["step"]) == ("unguarded", None, None)
        assert {service.get("/v1/resolve", prompt=NAME, key=key)["version"] for key in range(20)} == {"1.0.0"}
        assert service.serves()["weight"] == 0
        assert all(words in cli("status", NAME).out for words in ("UNGUARDED", "no worker has analysed", "get stable"))
        assert service.request("GET", "/readyz", strict=True).status_code == 503
        assert list(service.get("/readyz")["missing"]) == ["guards"]

        service.start_worker()

        eventually(lambda: versions(client) == {"1.0.0", "1.0.1"} and "canary.guarded" in service.types())
    assert service.until(release, "canary", unguarded=False)["prod"]["weight"] == 50
    assert service.get("/v1/verify")["problems"] == []


def test_a_harmful_canary_that_fell_back_is_rolled_back_when_a_worker_returns(service):
    release = start_canary(service, max_unguarded="2s")
    service.stop("worker")
    report(service, "calls", routed(service, error=failing))
    eventually(lambda: service.types()[-1] == "canary.unguarded")

    service.start_worker()

    service.until(release, "rolled_back")
    assert "canary.guarded" not in service.types()


def test_a_canary_with_no_traffic_is_idle_while_another_with_traffic_is_unguarded(api):
    unanalysed_canary(api)
    idle = StoredStory(api, name="idle", canary=BRIEF).in_prod("1.0.0").in_canary("1.0.1")

    report(api, "calls", routed(api))

    eventually(lambda: api.status()["unguarded"])
    assert not api.status(idle.id)["unguarded"]
    assert api.get("/v1/feed", by="app")["pins"]["idle"]["candidate"]["weight"] == 50


def test_the_feed_falls_back_while_nothing_can_be_written_and_the_log_says_so_afterwards(api):
    unanalysed_canary(api)
    calls = routed(api)
    with api.client() as client, unwritable_sqlite() as mend:
        assert api.request("POST", "/v1/calls", {"calls": calls}, "app").status_code == 503

        eventually(lambda: versions(client) == {"1.0.0"})
        assert "reports could not be stored" in api.status()["waiting_for"]
        assert set(api.get("/readyz")["missing"]) == {"reports", "guards"}
        assert api.types()[-1] == "canary.step_started"

        mend()

        eventually(lambda: api.types()[-1] == "canary.unguarded" and "reports" not in api.get("/readyz")["missing"])
        assert versions(client) == {"1.0.0"}


def test_there_is_no_fall_back_to_a_stable_version_that_is_failing(api):
    release = unanalysed_canary(api).id
    eventually(lambda: release in api.app.state.guards.subjects)  # so that it has first seen stable with no errors

    report(api, "calls", routed(api, error=lambda on_candidate: None if on_candidate else "NotFoundError"))

    eventually(lambda: api.types()[-1] == "canary.unguarded")
    assert [event["data"]["fell_back"] for event in api.get("/v1/log") if event["type"] == "canary.unguarded"] == [
        False
    ]
    assert "keeps serving, since stable is failing" in api.status()["waiting_for"]
    assert (pin(api)["candidate"]["weight"], "max_unguarded" in pin(api), api.serves()["weight"]) == (50, False, 50)


def test_with_the_limit_off_it_is_reported_and_keeps_serving(api, monkeypatch):
    monkeypatch.setattr("domain.rollout.guarding.WARN_AFTER", timedelta(seconds=0.1))
    unanalysed_canary(api, max_unguarded="off")

    report(api, "calls", routed(api))

    eventually(lambda: api.status()["unguarded"])
    assert "max_unguarded is off" in api.status()["waiting_for"]
    assert pin(api)["candidate"]["weight"] == 50


def test_an_experiment_falls_back_too(api):
    experiments.StoredTrial(api, canary=BRIEF).live("1.0.1")

    report(api, "calls", routed(api))

    eventually(lambda: api.types()[-1] == "experiment.unguarded")
    assert experiments.status(api)["unguarded"]
    assert {call["version"] for call in routed(api)} == {"1.0.0"}


def test_the_released_sdk_joins_a_canary_and_follows_the_fall_back(api, tmp_path):
    unanalysed_canary(api)
    script = f"""
import time
client = promptramp.Client()
def use():
    prompts = [client.get("{NAME}", key=key) for key in range(40)]
    with prompts[0].call():
        return sorted({{prompt.version for prompt in prompts}})
print(*use())
deadline = time.monotonic() + 60
while len(use()) > 1 and time.monotonic() < deadline:
    time.sleep(0.05)
print(*use())
"""
    assert run_on_released_sdk(script, tmp_path) == ["1.0.0 1.0.1", "1.0.0"]
