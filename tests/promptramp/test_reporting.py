"""Tests that reports arrive once, and never block or fail the app."""

import json
import time

import pytest

from promptramp import _reporting
from tests.support.relay import HOLD, LOSE_ANSWER, answer
from tests.support.story import NAME, content
from tests.support.waiting import eventually

CALLS = "POST /v1/calls"


def make_calls(client, count=1):
    ids = []
    for _ in range(count):
        with client.get(NAME).call() as call:
            ids.append(call.id)
    return ids


def test_calls_are_sent_in_the_background(api, connect, stored):
    api.pin()
    [call] = make_calls(connect())

    assert eventually(lambda: stored("calls"))[0].id == call


def test_calls_are_sent_in_batches(api, relay, connect, stored):
    api.pin()
    client = connect(url=relay.url, background=False)
    make_calls(client, 2500)

    assert client.flush(60)
    assert (len(stored("calls")), relay.requests.count(CALLS), client.dropped) == (2500, 3, 0)


@pytest.mark.parametrize("fate", [LOSE_ANSWER, answer(503), answer(429)], ids=["lost answer", "503", "429"])
def test_a_batch_that_failed_is_sent_again_and_counted_once(api, relay, connect, stored, fate):
    api.pin()
    relay.rule = lambda request: fate if request == CALLS and relay.requests.count(CALLS) < 2 else None
    client = connect(url=relay.url)
    ids = make_calls(client, 5)

    assert client.flush(60)
    assert sorted(call.id for call in stored("calls")) == sorted(ids)
    assert relay.requests.count(CALLS) > 2


def test_nothing_is_sent_before_the_time_that_a_429_names(api, relay, connect, stored):
    api.pin()
    times = []

    def busy_at_first(request):
        times.extend([time.monotonic()] if request == CALLS else [])
        return answer(429, Retry_After=1) if request == CALLS and len(times) == 1 else None

    relay.rule = busy_at_first
    client = connect(url=relay.url)
    make_calls(client)

    assert client.flush(60)
    assert times[1] - times[0] >= 1
    assert len(stored("calls")) == 1


def test_calls_made_during_an_outage_arrive_after_it(api, connect, stored):
    api.pin()
    client = connect()
    api.stop("api")
    make_calls(client, 3)
    assert not client.flush()

    api.start_api()

    eventually(lambda: len(stored("calls")) == 3)


def test_a_full_queue_drops_the_oldest_and_counts_and_logs_them(api, connect, stored, monkeypatch, caplog):
    monkeypatch.setitem(_reporting.MAX_WAITING_BYTES, "calls", 5000)
    api.pin()
    client = connect(background=False)
    ids = make_calls(client, 100)

    client.close()

    assert 0 < client.dropped < 100
    assert {call.id for call in stored("calls")} == set(ids[client.dropped :])
    assert f"count={client.dropped} cause='too many were waiting" in caplog.text


def test_flush_and_close_give_up_on_a_service_that_never_answers(api, relay, connect, caplog):
    api.pin()
    client = connect(url=relay.url)
    relay.rule = lambda _: HOLD
    make_calls(client)
    eventually(lambda: CALLS in relay.requests)

    assert not client.flush(0.1)
    client.close(0.1)

    assert client.dropped == 1
    assert "closed before the service took them" in caplog.text


def test_a_score_may_come_first_from_another_client_and_be_changed(api, relay, connect, stored):
    api.pin()
    maker, rater = connect(background=False), connect(url=relay.url)
    [call] = make_calls(maker)

    rater.score(call, "thumbs_up", True)
    rater.score(call, "thumbs_up", False, comment="wrong queue")

    assert rater.flush()
    assert maker.flush()
    assert [(score.call, score.value) for score in stored("scores")] == [(call, 0)]
    assert b'"comment":"wrong queue"' in relay.sent


@pytest.mark.parametrize(
    "score",
    [("c", "stars", float("nan")), ("c", "stars", "many"), ("c", "stars", None), (object(), "stars", 1), ("?", "x", 1)],
)
def test_a_bad_score_is_dropped_and_logged_and_its_neighbours_are_kept(connect, stored, caplog, score):
    client = connect()

    client.score(*score)
    client.score("other", "stars", 1)

    assert client.flush()
    assert ([score.call for score in stored("scores")], client.dropped) == (["other"], 1)
    eventually(lambda: "dropped reports" in caplog.text)


def test_a_closed_client_still_serves_and_counts_what_it_cannot_send(api):
    api.pin()
    client = api.client()
    client.close()

    make_calls(client)

    assert (client.get(NAME).stale, client.dropped) == (True, 1)


def capture(api, stored, rate=1, calls=1, **options):
    api.policy(capture={"rate": rate})
    api.pin(body=content("{{ ticket }}", variables=[{"name": "ticket"}]))
    ticket = {"card": "4242"}
    with api.client(**options) as client:
        for _ in range(calls):
            with client.get(NAME, key="u").call(ticket=ticket) as call:
                call.anthropic({"role": "user", "content": "hi"})
    assert ticket == {"card": "4242"}
    return [json.loads(row.inputs) for row in stored("captures")]


def test_a_capture_has_the_variables_and_turns_as_the_hook_left_them(api, relay, stored):
    def redact(sample):
        sample["variables"]["ticket"]["card"] = "[card]"
        return sample

    assert capture(api, stored, redact=redact, url=relay.url) == [
        {"variables": {"ticket": {"card": "[card]"}}, "turns": [{"role": "user", "content": "hi"}]}
    ]
    assert b'"4242"' not in relay.sent


@pytest.mark.parametrize(
    "options",
    [{"rate": 0}, {"redact": lambda _: None}, {"redact": lambda s: int(str(s))}, {"redact": lambda _: "text"}],
    ids=["off", "declined", "raised", "wrong shape"],
)
def test_no_input_leaves_the_app_unless_the_policy_and_the_hook_agree(api, relay, stored, caplog, options):
    assert capture(api, stored, url=relay.url, **options) == []
    assert len(stored("calls")) == 1
    assert "card" not in relay.sent.decode() + caplog.text


def test_calls_are_sampled_at_the_policys_rate(api, stored):
    # Seven standard deviations either way.
    assert 110 < len(capture(api, stored, rate=0.2, calls=1000)) < 290


def test_a_change_of_the_rate_alone_reaches_a_running_client(api, connect, stored):
    api.pin()
    client = connect(interval=300)

    api.policy(capture={"rate": 1})

    eventually(lambda: make_calls(client) and stored("captures"))
