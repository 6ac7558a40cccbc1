"""Tests that a rollback does not queue behind other work, and says so when the database holds it up."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta
from threading import Event, Semaphore

import pytest
from sqlalchemy import text

from application.context import Context
from cli.core import http
from cli.core.credentials import Credentials
from store.db import database as database_module
from store.db import locks
from store.db.database import Database, DatabaseUnavailable
from store.eventlog import log, replay, staging
from store.registry import suites
from tests.support.marks import on_both_databases
from tests.support.story import NAME, content
from tests.support.waiting import eventually

pytestmark = on_both_databases

ROLLBACK = "/v1/rollbacks", {"prompt": NAME}


class Barrier:
    """Holds each call of a function until the test opens the barrier."""

    def __init__(self, function=lambda *_: None):
        self._function, self._arrivals, self.opened, self.calls = function, Semaphore(0), Event(), 0

    def call(self, *arguments):
        self.calls += 1
        self._arrivals.release()
        assert self.opened.wait(60)
        return self._function(*arguments)

    def wait_for_a_call(self):
        assert self._arrivals.acquire(timeout=60)


@pytest.fixture
def live(api):
    api.pin("1.0.0")
    api.pin("1.0.1")
    return api


@pytest.fixture
def threads():
    with ThreadPoolExecutor(12) as threads:
        yield threads


def hold(monkeypatch, owner, name):
    barrier = Barrier(getattr(owner, name))
    monkeypatch.setattr(owner, name, lambda *arguments: barrier.call(*arguments))
    return barrier


def sync_of(api, *names, version="1.0.0", **options):
    body = {"content": content("Synced.").model_dump(mode="json"), "about": {"changelog": "Reworded."}}
    suite = api.post("/v1/suites", {"cases": [{"id": "one", "input": "hi", "checks": [{"equals": "hi"}]}]})["hash"]
    return {"versions": [body | {"name": name, "version": version, "suite": suite} for name in names]} | options


def types_in_log(api):
    return [event["type"] for event in api.get("/v1/log")]


@contextmanager
def lock_held_elsewhere(api, threads):
    barrier = Barrier()
    with closing(Database(api.database_url)) as other:
        holding = threads.submit(asyncio.run, other.append(lambda session: barrier.call(session.connection())))
        barrier.wait_for_a_call()
        try:
            yield
        finally:
            barrier.opened.set()
            holding.result()


def test_stops_the_feed_and_readiness_work_while_every_other_thread_is_busy(live, threads):
    barrier = Barrier()
    pools = {pool: database_module._READERS_AND_WRITERS[pool][0] for pool in ("ordinary", "reports", "bulk")}
    busy = [
        threads.submit(live.run, live.database.pool(pool).read(lambda session: barrier.call(session.connection())))
        for pool, readers in pools.items()
        for _ in range(readers)
    ]
    for _ in busy:
        barrier.wait_for_a_call()
    try:
        assert live.post(*ROLLBACK, "author")["version"] == "1.0.0"
        assert NAME in live.get("/v1/feed", "app")["pins"]
        assert live.get("/readyz")["status"] == "ok"
    finally:
        barrier.opened.set()


def test_requests_to_verify_that_arrive_during_a_run_share_the_next_run(live, threads, monkeypatch):
    barrier, arrived = hold(monkeypatch, replay, "verify"), []
    monkeypatch.setattr("domain.lifecycle.authorization.Caller.require_no_limits", lambda _: arrived.append(1))
    answers = [threads.submit(live.get, "/v1/verify") for _ in range(8)]
    eventually(lambda: len(arrived) == 8)
    barrier.opened.set()
    assert ([answer.result()["ok"] for answer in answers], barrier.calls) == ([True] * 8, 2)


@pytest.mark.parametrize(("release", "plans"), [(False, 1), (True, 2)])
def test_a_rollback_lands_while_a_sync_of_the_same_prompt_is_planned(live, threads, monkeypatch, release, plans):
    """A release records what prod serves, so only a sync that starts one must be planned again."""
    barrier = hold(monkeypatch, staging.Staging, "finish")
    syncing = threads.submit(live.post, "/v1/syncs", sync_of(live, "a", NAME, "z", version="1.0.2", release=release))
    barrier.wait_for_a_call()
    assert live.post(*ROLLBACK)["version"] == "1.0.0"
    barrier.opened.set()

    assert [version["changed"] for version in syncing.result()["versions"].values()] == [True] * 3
    assert (len(live.get("/v1/releases")), barrier.calls, live.get("/v1/verify")["problems"]) == (
        3 * release,
        plans,
        [],
    )
    assert live.get("/v1/pins", prompt=NAME)[0]["version"] == "1.0.0"


def test_a_sync_publishes_nothing_if_one_of_its_numbers_is_taken_while_it_is_planned(api, threads, monkeypatch):
    barrier = hold(monkeypatch, staging.Staging, "finish")
    syncing = threads.submit(api.request, "POST", "/v1/syncs", sync_of(api, "a", "b"))
    barrier.wait_for_a_call()
    api.publish(name="b")
    barrier.opened.set()

    assert "already published with other content" in syncing.result().json()["detail"]
    assert [prompt["name"] for prompt in api.get("/v1/prompts")] == ["b"]


def test_a_sync_that_holds_the_lock_gives_way_to_a_rollback(live, threads, monkeypatch):
    monkeypatch.setattr(locks, "GIVE_WAY_AFTER_SECONDS", 0)
    save_rows, inserting = staging.save_rows, Event()

    def endless_the_first_time(session, rows):
        if "give_way" in session.info and not inserting.is_set():
            inserting.set()
            eventually(lambda: locks.give_way(session))
        save_rows(session, rows)

    monkeypatch.setattr(staging, "save_rows", endless_the_first_time)
    syncing = threads.submit(live.post, "/v1/syncs", sync_of(live, "a", "b", release=True))
    assert inserting.wait(60)
    live.post(*ROLLBACK)
    syncing.result()

    assert [event["prompt"] for event in live.get("/v1/log")][-7:] == [NAME, "a", "a", "b", "b", "a", "b"]
    assert live.get("/v1/verify")["problems"] == []


def is_awaited(live, session):
    if live.database._writer_lock:
        return len(live.database._writer_lock.appends) > 1
    return session.connection().execute(locks._IS_WANTED_ELSEWHERE, locks._KEY).scalar()


def test_a_steady_run_of_stops_cannot_starve_a_bulk_append(live, threads, monkeypatch):
    monkeypatch.setattr(locks, "GIVE_WAY_AFTER_SECONDS", 0)
    monkeypatch.setattr(database_module, "MAX_TIMES_GIVING_WAY_TO_STOPS", 1)
    attempts = []

    def interrupted(session):
        attempts.append(1)
        if len(attempts) == 1:
            raise locks.GaveWay
        if len(attempts) == 2:
            eventually(lambda: is_awaited(live, session))
            locks.give_way(session)

    bulk = threads.submit(live.run, live.database.pool("bulk").append(interrupted))
    eventually(lambda: len(attempts) == 2)
    assert live.post(*ROLLBACK)["version"] == "1.0.0"
    bulk.result()
    assert len(attempts) == 2


def test_a_bulk_append_that_no_longer_gives_way_to_commands_still_does_to_a_stop(live, threads, monkeypatch):
    monkeypatch.setattr(locks, "GIVE_WAY_AFTER_SECONDS", 0)
    monkeypatch.setattr(database_module, "MAX_TIMES_GIVING_WAY", 1)
    attempts, kept_the_lock = [], Event()

    def endless_at_first(session):
        attempts.append(1)
        if len(attempts) == 1:
            raise locks.GaveWay
        if len(attempts) == 2:
            eventually(lambda: is_awaited(live, session))
            locks.give_way(session)
            kept_the_lock.set()
            eventually(lambda: locks.give_way(session))

    bulk = threads.submit(live.run, live.database.pool("bulk").append(endless_at_first))
    eventually(lambda: len(attempts) == 2)
    command = threads.submit(live.post, "/v1/pins", {"ref": f"{NAME}@1.0.0", "env": "dev"})
    assert kept_the_lock.wait(60)
    assert live.post(*ROLLBACK)["version"] == "1.0.0"
    command.result()
    bulk.result()
    assert len(attempts) == 3


async def test_reads_that_hang_give_their_threads_back_when_they_are_cancelled(database):
    pool, started = database.pool("analysis"), Semaphore(0)
    is_sqlite = database.url.get_backend_name() == "sqlite"
    endless = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i FROM n) SELECT count(*) FROM n"

    def hang(session):
        started.release()
        session.connection().execute(text(endless if is_sqlite else "SELECT pg_sleep(600)"))

    hung = [asyncio.create_task(pool.read(hang)) for _ in range(database_module._READERS_AND_WRITERS["analysis"][0])]
    for _ in hung:
        assert await asyncio.to_thread(started.acquire, timeout=60)
    for read in hung:
        read.cancel()

    async with asyncio.timeout(60):
        assert await pool.read(lambda session: session.connection().execute(text("SELECT 1")).scalar()) == 1


def test_a_dry_run_takes_no_lock(api, threads):
    body = sync_of(api, "a", dry_run=True, release=True)
    with lock_held_elsewhere(api, threads):
        assert api.post("/v1/syncs", body)["versions"]["0"]["changed"]


def test_a_rollback_that_times_out_says_so_and_is_safe_to_repeat(live, threads, monkeypatch):
    key = {"Idempotency-Key": "once"}
    with lock_held_elsewhere(live, threads), monkeypatch.context() as patch:
        patch.setattr(database_module, "TIMEOUT_SECONDS", 0.5)
        refused = live.request("POST", *ROLLBACK, headers=key)
    assert (refused.status_code, "may still take effect" in refused.json()["detail"]) == (503, True)
    assert live.request("POST", *ROLLBACK, headers=key).json()["removed"] == ["1.0.1"]
    assert types_in_log(live).count("pin.rolled_back") == 1


def test_the_cli_says_what_it_waits_for(live, threads, monkeypatch):
    monkeypatch.setattr(http, "NOTICE_AFTER_SECONDS", 0)
    monkeypatch.setattr(http, "warn", (notices := []).append)
    with closing(http.Api(Credentials(live.url, live.tokens["author"]))) as cli:
        with lock_held_elsewhere(live, threads):
            answer = threads.submit(cli.post, *ROLLBACK)
            eventually(lambda: notices)
        assert answer.result()["version"] == "1.0.0"
    assert live.url in notices[0]
    assert "may still take effect" in notices[0]


async def test_a_read_only_database_is_unavailable(database):
    is_sqlite = database.url.get_backend_name() == "sqlite"

    def write(session):
        session.connection().execute(text("PRAGMA query_only = ON" if is_sqlite else "SET TRANSACTION READ ONLY"))
        session.connection().execute(text("DELETE FROM pins"))

    with pytest.raises(DatabaseUnavailable, match=r"read-?only"):
        await database.write(write)


def test_an_api_whose_clock_is_ahead_dates_events_by_the_database(live, monkeypatch):
    ahead = datetime.now(UTC) + timedelta(hours=1)
    monkeypatch.setattr(Context, "stamp", lambda context: {"by": context.caller.actor, "at": ahead})
    live.post(*ROLLBACK)
    live.post("/v1/syncs", sync_of(live, "a"))
    assert max(row.at for row in live.run(live.database.read(log.read))) < ahead - timedelta(minutes=30)


def test_a_suite_that_takes_several_transactions_comes_back_whole(api, monkeypatch):
    monkeypatch.setattr(suites, "_CASES_PER_TRANSACTION", 2)
    cases = [{"id": f"case-{n}", "input": "hi", "checks": [{"equals": "hi"}]} for n in range(5)]
    stored = api.get(f"/v1/suites/{api.post('/v1/suites', {'cases': cases})['hash']}")
    assert [case["id"] for case in stored["cases"]] == [case["id"] for case in cases]
