"""Tests the deletion of old data and the erasure of a key."""

from datetime import UTC, datetime, timedelta

import pytest

from application.retention import Retention, RetentionSettings
from application.steps.context import ActivityContext
from domain.rollout.shadow import Replay
from promptramp import PromptrampError
from promptramp._core.routing import hash_of
from store import retention
from store.evals import gate_results, shadow_results
from store.traffic import stats as stored
from tests.support.canaries import capture, report, routed, start_canary
from tests.support.experiments import StoredTrial, use
from tests.support.marks import on_both_databases
from tests.support.story import NAME
from tests.support.traffic import ago, call, rows, score, send, stats
from tests.support.waiting import eventually

CAPTURING = {"capture": {"rate": 1}, "metrics": {"rating": {"min": 1, "max": 5}}}


@pytest.fixture(autouse=True)
def _small_bites(monkeypatch):
    monkeypatch.setattr(retention, "BATCH_SIZE", 7)


def sweep(service, days_on=0):
    sweeper = Retention(ActivityContext(service.database, service.notifier))
    return service.run(sweeper.sweep(datetime.now(UTC) + timedelta(days=days_on)))


@on_both_databases
def test_old_calls_go_and_their_daily_totals_and_the_log_stay(api):
    api.policy(**CAPTURING)
    api.pin("1.0.0")
    old = [call(n % 10, at=ago(days=100 + n % 2), latency_ms=500, cost=0.5) for n in range(20)]
    score(api, old[0]["id"], 99, "rating")
    score(api, old[1]["id"], 5, "rating")
    *_, recent = send(api, *old, call(at=ago(days=89), version="1.0.1"))
    report(api, "scores", [{"call": each["id"], "name": "rating", "value": 2} for each in old[2:]])
    before, log = stats(api), api.get("/v1/log")

    assert (sweep(api)["calls"], sweep(api)["calls"]) == (20, 0)

    assert ([row.id for row in rows(api, "calls")], rows(api, "scores"), api.get("/v1/log")) == ([recent], [], log)
    estimates = {f"latency_p{percent}_ms": pytest.approx(500, rel=0.01) for percent in (50, 95, 99)}
    assert stats(api) == before | {"1.0.0": before["1.0.0"] | estimates | {"estimated": True}}
    assert before["1.0.0"]["scores"]["rating"]["count"] == 19
    assert {row.grain for row in rows(api, "totals") if row.version == "1.0.0"} == {1440}


def test_where_only_daily_totals_are_left_a_range_includes_whole_days(api):
    api.pin("1.0.0")
    send(api, call(at="2026-03-14T01:00:00Z"), call(at="2026-03-14T20:00:00Z"))
    sweep(api, days_on=400)
    noon = {"prompt": NAME, "since": "2026-03-14T12:00Z", "until": "2026-03-14T13:00Z"}

    found, series = api.get("/v1/stats", **noon), api.get("/v1/stats/series", **noon)

    assert (found["since"], found["until"]) == ("2026-03-14T00:00:00Z", "2026-03-15T00:00:00Z")
    assert (found["versions"][0]["calls"], series["every"], series["total"][0]["calls"]) == (2, "1d", 2)
    assert api.get("/v1/stats/series", prompt=NAME)["total"][0]["calls"] == 2
    assert "only daily totals" in api.request("GET", "/v1/stats/series", **noon, every="1h").json()["detail"]


@on_both_databases
def test_text_goes_sooner_than_calls_and_scores(api):
    api.policy(**CAPTURING)
    score(api, *send(api, call()), 1, comment="secret")
    score(api, "never-comes", 1)
    capture(api, 20)
    api.run(api.database.write(gate_results.save_replies, {"key": "reply"}, datetime.now(UTC)))

    def left():
        comments = [row for row in rows(api, "scores") if row.comment]
        return [
            len(comments),
            *(len(rows(api, table)) for table in ("captures", "calls", "scores", "pending_scores", "cached_replies")),
        ]

    sweep(api, days_on=29)
    assert left() == [1, 20, 1, 1, 1, 0]
    sweep(api, days_on=31)
    assert left() == [0, 0, 1, 1, 1, 0]
    sweep(api, days_on=92)
    assert left() == [0, 0, 0, 0, 0, 0]


@on_both_databases
def test_an_open_canary_keeps_its_calls_scores_and_analyses_until_it_ends(service):
    release = start_canary(service)
    drawn = send(service, *routed(service, keys=30))
    score(service, drawn[0], 1)
    send(service, call())
    eventually(lambda: rows(service, "looks"))

    sweep(service, days_on=100)
    assert ({row.id for row in rows(service, "calls")}, len(rows(service, "scores"))) == (set(drawn), 1)
    assert rows(service, "looks")

    service.act(release, "abort")
    service.stop("worker")
    sweep(service, days_on=100)
    assert [rows(service, table) for table in ("calls", "scores", "looks", "traffic_marks")] == [[]] * 4
    assert sum(row["calls"] for row in stats(service).values()) == 31


def test_an_open_experiment_keeps_its_calls_and_scores(api):
    StoredTrial(api).live("1.0.1")
    use(api, {}, keys=20)
    send(api, call())

    assert (sweep(api, days_on=100)["calls"], len(rows(api, "calls")), len(rows(api, "scores"))) == (1, 20, 20)


def test_a_watch_keeps_its_version_s_calls_in_prod(service):
    start_canary(service, steps=[], guards=[{"metric": "error", "limit": 0.5}], watch="1h")
    kept, *_ = send(service, call(version="1.0.1"), call(version="1.0.1", env="dev"), call())

    sweep(service, days_on=100)

    assert [row.id for row in rows(service, "calls")] == [kept]


@on_both_databases
def test_a_shadow_run_to_come_keeps_only_the_inputs_that_it_would_read(api):
    api.policy(capture={"rate": 1}, staging={"shadow": {"inputs": 5, "min_inputs": 5}})
    api.pin("1.0.0")
    capture(api, 30)
    release = api.release("1.0.1")

    sweep(api, days_on=100)
    assert len(rows(api, "captures")) == 10

    api.act(release, "abort")
    sweep(api, days_on=100)
    assert rows(api, "captures") == []


def test_the_operator_sets_how_long_data_is_kept(api, monkeypatch):
    monkeypatch.setenv("PROMPTRAMP_KEEP_CALLS", "7d")
    send(api, call(at=ago(days=6.9)), call(at=ago(days=8.1)))

    assert sweep(api)["calls"] == 1

    monkeypatch.setenv("PROMPTRAMP_KEEP_CALLS", "90m")
    with pytest.raises(PromptrampError, match=r"PROMPTRAMP_KEEP_CALLS: .*1d or more"):
        RetentionSettings.read()


# Erasing a key


def leave_traces(api, key):
    """The rows in each table that can hold a key's data."""
    made = [call(key, latency_ms=9, conversation=f"of-{key}"), call(key, prompt="other", release="rel_1", step=0)]
    score(api, made[0]["id"], 1, "early")
    for each in send(api, *made):
        score(api, each, 1, comment=f"said-by-{key}")
    inputs = {"prompt": NAME, "version": "1.0.0", "variables": {"ticket": f"typed-by-{key}"}}
    report(
        api, "captures", [inputs | {"call": made[0]["id"]}, inputs | {"call": f"lone-{key}", "key_hash": hash_of(key)}]
    )
    api.run(api.database.write(shadow_results.save, "rel_1", [Replay(call=made[0]["id"], candidate={}, stable={})]))
    return [hash_of(key), f"-{key}", *(each["id"] for each in made)]


@on_both_databases
def test_erasing_a_key_leaves_things_as_if_it_had_never_called(api, cli, monkeypatch):
    monkeypatch.setattr(stored, "EXACT_UP_TO", 0)
    api.policy(**CAPTURING)
    leave_traces(api, "staying")

    def everything():
        tables = ("calls", "scores", "captures", "replays", "totals")
        return stats(api), [sorted(map(repr, rows(api, table))) for table in tables[:-1]], len(rows(api, "totals"))

    before = everything()
    leave_traces(api, "leaving")

    erased = cli("erase", "leaving", "--json", "--token", api.tokens["admin"]).json

    assert erased == {"calls": 2, "scores": 3, "captures": 2}
    assert everything() == before


def test_what_is_erased_is_not_left_in_sqlite_s_files_or_in_the_service_s_log(api, cli, tmp_path, caplog):
    api.policy(**CAPTURING)
    marks = leave_traces(api, "leaving")

    def found():
        held = b"".join(file.read_bytes() for file in tmp_path.glob("promptramp.db*"))
        return [mark for mark in marks if mark.encode() in held]

    assert found() == marks
    with caplog.at_level("DEBUG"):
        cli("erase", "leaving", "--token", api.tokens["admin"])

    assert found() == []
    assert "erased a key" in caplog.text
    assert [mark for mark in ("leaving", marks[0]) if mark in caplog.text] == []


def test_erasing_takes_an_admin_with_no_limits(api):
    for by in ("reviewer", api.token("limited", "admin", prefix="support/")):
        assert api.request("POST", "/v1/erasures", {"key_hash": hash_of("user")}, by).status_code == 403
