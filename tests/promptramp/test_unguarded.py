"""An app that cannot hear a rollback, or cannot report, leaves the canary by itself."""

import os
import time

import pytest

from promptramp import Client
from tests.support.canaries import report, routed
from tests.support.relay import answer
from tests.support.stored_story import StoredStory
from tests.support.story import NAME
from tests.support.waiting import eventually

BOTH, STABLE = {"1.0.0", "1.0.1"}, {"1.0.0"}


def canary(api, max_unguarded):
    return StoredStory(api, canary={"steps": [50], "max_unguarded": max_unguarded}).in_prod("1.0.0").in_canary("1.0.1")


def versions(client):
    return {client.get(NAME, key=key).version for key in range(40)}


def test_an_app_that_is_cut_off_gets_stable_and_rejoins_when_it_hears_again(api, connect):
    canary(api, "1s")
    client = connect(interval=0.2)
    assert versions(client) == BOTH

    api.stop("api")
    eventually(lambda: versions(client) == STABLE)
    assert client.get(NAME, key=1).reason == "unguarded"

    api.start_api()
    eventually(lambda: versions(client) == BOTH)


def test_an_app_whose_reports_do_not_get_through_gets_stable_until_they_do(api, relay, connect):
    canary(api, "1s")
    relay.rule = lambda request: answer(503) if request.startswith("POST /v1/calls") else None
    client = connect(url=relay.url)
    with client.get(NAME).call():
        pass

    eventually(lambda: versions(client) == STABLE)
    relay.rule = lambda _: None
    eventually(lambda: versions(client) == BOTH)


@pytest.mark.parametrize(
    ("limit", "age", "served"),
    [("10m", -1, BOTH), ("10m", -3600, STABLE), ("10m", 500, BOTH), ("10m", 700, STABLE), ("off", 10**6, BOTH)],
)
def test_an_app_that_starts_from_its_cache_counts_the_caches_age(api, tmp_path, limit, age, served):
    canary(api, limit)
    api.client(cache_dir=tmp_path / "cache", background=False).close()
    api.stop("api")
    (cached,) = (tmp_path / "cache").glob("*/prod.json")
    os.utime(cached, (time.time() - age,) * 2)

    with Client(api.url, api.tokens["app"], cache_dir=tmp_path / "cache") as client:
        assert versions(client) == served


def test_time_that_was_unguarded_before_the_app_was_cut_off_counts_too(api, tmp_path):
    canary(api, "10m")
    report(api, "calls", routed(api))
    with api.database.engine.begin() as connection:
        connection.exec_driver_sql("UPDATE traffic_marks SET unanalysed_since = datetime('now', '-400 seconds')")
    eventually(lambda: api.status()["unguarded"])
    api.client(cache_dir=tmp_path / "cache", background=False).close()
    api.stop("api")
    (cached,) = (tmp_path / "cache").glob("*/prod.json")
    os.utime(cached, (cached.stat().st_mtime - 250,) * 2)

    with Client(api.url, api.tokens["app"], cache_dir=tmp_path / "cache") as client:
        assert versions(client) == STABLE
