"""Tests each version's traffic figures, as totals and over time."""

from datetime import UTC, datetime, timedelta

import pytest

from promptramp._core.routing import hash_of
from store.traffic import stats as stored
from tests.support.canaries import report
from tests.support.marks import on_both_databases
from tests.support.story import NAME
from tests.support.traffic import ago, call, rows, score, send, stats

RATED = {"metrics": {"thumbs_up": {}, "rating": {"min": 1, "max": 5}}}


@pytest.fixture(autouse=True)
def _published(api):
    api.pin("1.0.0")


def series(api, **query):
    return api.get("/v1/stats/series", prompt=NAME, **query)


@on_both_databases
def test_a_version_s_figures_are_those_of_its_calls(api):
    measured = {"input_tokens": 10, "output_tokens": 2, "output_characters": 7, "cost": 0.25, "refusal": False}
    send(api, *(call(f"user-{n % 40}", latency_ms=n, invalid_output=n <= 10, **measured) for n in range(1, 101)))
    send(api, *(call(error="Timeout") for _ in range(25)), call(version="1.0.1"))

    assert stats(api)["1.0.0"] == {
        "version": "1.0.0",
        "envs": ["prod"],
        "calls": 125,
        "keys": 40,
        "estimated": False,
        "scores": {},
        "error_rate": 0.2,
        "invalid_output_rate": 0.1,
        "refusal_rate": 0,
        "reply_characters": 7,
        "latency_mean_ms": 50.5,
        "latency_p50_ms": 50,
        "latency_p95_ms": 95,
        "latency_p99_ms": 99,
        "input_tokens": 1000,
        "output_tokens": 200,
        "tokens_per_call": 12,
        "cost": 25,
        "cost_per_call": 0.25,
        "priced_calls": 100,
        "errors": {"Timeout": 25},
        "invalid_outputs": {"(unknown)": 10},
        "models": {},
        "unreadable": {},
        **dict.fromkeys(("cancelled_rate", "cache_read_tokens", "cache_write_tokens")),
        **dict.fromkeys(("first_token_mean_ms", "first_token_p50_ms", "first_token_p95_ms")),
    }


def test_what_no_call_reported_is_unknown_and_not_zero(api):
    send(api, call(model="unheard-of", input_tokens=1, output_tokens=1))

    found = stats(api)["1.0.0"]

    assert (found["cost"], found["latency_p50_ms"], found["refusal_rate"], found["error_rate"]) == (None, None, None, 0)


def test_versions_come_in_semver_order(api):
    send(api, *(call(version=version) for version in ("1.10.0", "1.9.0", "1.10.0-rc.1")))

    assert list(stats(api)) == ["1.9.0", "1.10.0-rc.1", "1.10.0"]


@on_both_databases
def test_a_call_that_is_sent_again_counts_once(api):
    first, second = call(), call()
    send(api, first, first)
    send(api, second, first | {"version": "2.0.0"})

    assert {version: row["calls"] for version, row in stats(api).items()} == {"1.0.0": 2}


@on_both_databases
def test_many_calls_have_estimated_keys_and_percentiles_and_say_so(api, monkeypatch):
    monkeypatch.setattr(stored, "EXACT_UP_TO", 100)
    send(api, *(call(n % 1500, latency_ms=n, at=ago(hours=n % 50)) for n in range(1, 2001)))

    found = stats(api)["1.0.0"]

    assert (found["calls"], found["estimated"]) == (2000, True)
    assert found["keys"] == pytest.approx(1500, rel=0.025)
    assert found["latency_p95_ms"] == pytest.approx(1900, rel=0.01)


@on_both_databases
def test_a_range_includes_its_start_and_leaves_out_its_end(api):
    times = ("13T23:59:59Z", "14T00:00:00Z", "14T04:30:00-05:00", "14T23:59:59Z", "15T00:00:00Z")
    send(api, *(call(at=f"2026-03-{time}") for time in times))

    def calls(since, until="now"):
        found = stats(api, since=since, until=until)["1.0.0"]
        assert not found["estimated"]
        return found["calls"]

    assert calls("2026-03-14", "2026-03-15") == 3
    assert (calls("2026-03-14T09:30Z"), calls("2026-03-14T09:31Z")) == (3, 2)
    assert calls("2026-03-14 10:30 Europe/Paris", "2026-03-14T23:59Z") == 1
    assert calls("1900-01-01", "9999-01-01") == 5


def test_the_answer_names_the_range_that_it_read_and_its_zone(api):
    found = api.get("/v1/stats", prompt=NAME, since="2026-03-14T09:30:20+01:00", until="2026-03-14T09:40:01Z")

    assert (found["since"], found["until"], found["zone"]) == ("2026-03-14T08:30:00Z", "2026-03-14T09:41:00Z", "UTC")


def test_environments_are_together_unless_one_is_named(api):
    send(api, call("same"), call("same", env="dev"), call("other", env="dev"))

    assert [stats(api)["1.0.0"][name] for name in ("envs", "calls", "keys")] == [["dev", "prod"], 3, 2]
    assert [stats(api, env="prod")["1.0.0"][name] for name in ("envs", "calls", "keys")] == [["prod"], 1, 1]


@pytest.mark.parametrize("path", ["/v1/stats", "/v1/stats/series", "/v1/stats/comments"])
def test_stats_honour_roles_and_limits(api, path):
    def status(by, **query):
        return api.request("GET", path, by=by, **{"prompt": NAME} | query).status_code

    assert status("app") == status(api.token("other", "viewer", prefix="other/")) == 403
    assert status(api.token("tester", "viewer", env="dev"), env="prod") == 403
    assert (status("viewer"), status("viewer", prompt="nope")) == (200, 404)
    assert status("viewer", since="soon") == status("viewer", since="1d", until="2d") == 422


def test_a_token_for_one_environment_sees_only_that_one(api):
    send(api, call(), call(env="dev"))

    assert stats(api, by=api.token("tester", "viewer", env="dev"))["1.0.0"]["calls"] == 1


@on_both_databases
def test_a_call_from_a_clock_far_ahead_counts_on_arrival(api):
    send(api, call(at="9000-01-01T00:00:00Z"))

    assert stats(api, since="5m", until="now")["1.0.0"]["calls"] == 1


# Scores


@on_both_databases
def test_every_kind_of_score_is_counted_and_a_changed_one_replaces_the_earlier(api):
    api.policy(**RATED)
    first, second = send(api, call(), call())
    for name, values in {"thumbs_up": (1, 0), "accepted": (True, True), "rating": (1, 5), "turns": (3, 12)}.items():
        score(api, first, values[0], name)
        score(api, second, values[1], name)

    score(api, first, 4, "rating")

    means = {"accepted": 1, "rating": 4.5, "thumbs_up": 0.5, "turns": 7.5}
    assert stats(api)["1.0.0"]["scores"] == {name: {"count": 2, "mean": mean} for name, mean in means.items()}


@on_both_databases
def test_a_score_that_came_before_its_call_counts_unless_it_is_out_of_range(api):
    api.policy(**RATED)
    calls = [call(), call(), call(prompt="other"), call(at=ago(days=3))]
    for each, value in zip(calls, (4, 50, 1, 1), strict=True):
        score(api, each["id"], value, "rating")
    score(api, "never-comes", 1, "rating")

    send(api, *calls)

    assert stats(api, since="1d")["1.0.0"]["scores"] == {"rating": {"count": 1, "mean": 4}}


@on_both_databases
def test_a_comment_is_kept_with_its_score_and_replaced_with_it(api):
    api.policy(capture={"rate": 0.1})
    first, second = send(api, call(), call())
    score(api, first, 0, comment="wrong queue")
    score(api, second, 0, comment="slow")

    score(api, second, 1)

    (found,) = api.get("/v1/stats/comments", prompt=NAME)
    assert (found["call"], found["version"], found["value"], found["comment"]) == (first, "1.0.0", 0, "wrong queue")


def test_a_comment_is_stored_only_where_capture_is_known_to_be_on(api):
    api.policy("captured", capture={"rate": 1})
    (off,) = send(api, call())

    receipts = [score(api, each, 1, comment="secret") for each in (off, "not-here-yet")]

    assert receipts == [{"accepted": 1, "refused": []}] * 2
    assert [(row.value, row.comment) for row in rows(api, "scores")] == [(1, None)]
    assert [(row.value, "secret" in repr(row)) for row in rows(api, "pending_scores")] == [(1, False)]


@on_both_databases
def test_a_bad_comment_never_loses_its_score(api):
    api.policy(capture={"rate": 1})
    (made,) = send(api, call())
    body = '{"scores": [{"call": "%s", "name": "rating", "value": 2, "comment": "a\\u0000b\\ud800%s"}]}'
    headers = {"Authorization": f"Bearer {api.tokens['app']}", "Content-Type": "application/json"}

    assert api.http.post("/v1/scores", content=body % (made, "c" * 9000), headers=headers).json()["accepted"] == 1

    assert api.get("/v1/stats/comments", prompt=NAME)[0]["comment"] == "a?b?" + "c" * 3996


def test_the_sdk_s_call_score_and_comment_arrive(api):
    api.policy(capture={"rate": 0.0001})
    with api.client() as client:
        with client.get(NAME, key=42).call(ticket="hello") as made:
            made.record("billing")
        client.score(made.id, "thumbs_up", True, comment="quick")

    assert stats(api)["1.0.0"]["scores"] == {"thumbs_up": {"count": 1, "mean": 1}}
    assert api.get("/v1/stats/comments", prompt=NAME)[0]["comment"] == "quick"
    assert rows(api, "calls")[0].key_hash == hash_of("42")


# Over time


@on_both_databases
def test_a_series_has_every_step_and_counts_a_score_at_the_time_of_its_call(api):
    old, _, _ = send(api, *(call(at=f"2026-03-14T{at}Z", version=v) for at, v in TIMES))
    report(api, "scores", [{"call": old, "name": "thumbs_up", "value": 1}])

    found = series(api, since="2026-03-14T09:00Z", until="2026-03-14T12:00Z", every="1h")

    assert [(point["at"][11:16], point["calls"]) for point in found["total"]] == [
        ("09:00", 1),
        ("10:00", 0),
        ("11:00", 2),
    ]
    assert found["total"][0]["scores"] == {"thumbs_up": {"count": 1, "mean": 1}}
    assert {v: [point["calls"] for point in points] for v, points in found["versions"].items()} == {
        "1.0.0": [1, 1],
        "1.0.1": [1],
    }


TIMES = (("09:59:59", "1.0.0"), ("11:00:00", "1.0.0"), ("11:30:00", "1.0.1"))


@on_both_databases
def test_a_series_marks_each_pin_change_with_its_cause(api):
    api.pin("1.0.1")
    api.pin("1.0.2", env="dev")
    api.post("/v1/rollbacks", {"prompt": NAME, "reason": "wrong queue"}, "author")

    changes = series(api, env="prod", since="1h")["pin_changes"]

    assert [(change["version"], change["event"], change["actor"]) for change in changes] == [
        ("1.0.0", "pin.set", "admin"),
        ("1.0.1", "pin.set", "admin"),
        ("1.0.0", "pin.rolled_back", "author"),
    ]
    assert changes[-1]["reason"] == "wrong queue"


@pytest.mark.parametrize(("minutes", "every"), [(30, "1m"), (200 * 1440, "7d")])
def test_an_open_series_runs_from_the_first_call_to_now_in_a_step_that_fits(api, minutes, every):
    send(api, call(at=ago(minutes=minutes)))

    found = series(api)

    assert (found["every"], found["total"][0]["calls"], found["total"][-1]["calls"]) == (every, 1, 0)
    assert abs(datetime.fromisoformat(found["until"]) - datetime.now(UTC)) < timedelta(minutes=2)


def test_a_call_from_a_clock_that_was_never_set_does_not_take_the_series_away(api, cli):
    send(api, call(at="1970-01-01T00:00:00Z"), call(at=ago(minutes=30)))

    assert (series(api)["every"], stats(api)["1.0.0"]["calls"], cli("stats", NAME).code) == ("1m", 2, 0)
    assert series(api, until="1970-01-02")["total"][0]["calls"] == 1


def test_a_series_of_too_many_points_is_refused_with_the_limit(api):
    answer = api.request("GET", "/v1/stats/series", prompt=NAME, since="30d", every="1m")

    assert answer.status_code == 422
    assert "The limit is 1,000" in answer.json()["detail"]


@on_both_databases
def test_a_series_with_no_calls_is_empty(api):
    for query in ({}, {"since": "9999-01-01"}, {"until": "0001-01-01"}, {"since": "3000-01-01"}):
        found = series(api, **query)
        assert (found["total"], found["versions"]) == ([], {})
