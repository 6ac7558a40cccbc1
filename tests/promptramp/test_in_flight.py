"""Tests that calls which hang or die are seen: their starts are counted, and overdue ones are reported."""

import time
from collections import Counter
from contextlib import ExitStack

from promptramp._in_flight import InFlight
from tests.support.relay import LOSE_ANSWER
from tests.support.story import NAME
from tests.support.waiting import eventually

CALLS = "POST /v1/calls"


def test_starts_are_counted_for_each_arm_and_go_with_the_calls(story, relay, connect):
    story.in_prod("1.0.0").in_canary("1.0.1")
    client = connect(url=relay.url, background=False)
    prompts = [client.get(NAME, key=key) for key in range(40)]
    for prompt in [*prompts, client.get(NAME)]:
        with prompt.call():
            pass

    assert client.flush(60)
    starts = relay.reported("starts")
    assert {start["version"]: start["count"] for start in starts} == Counter(prompt.version for prompt in prompts)
    assert {(s["prompt"], s["env"], s["release"], s["step"]) for s in starts} == {(NAME, "prod", story.id, 0)}
    assert relay.requests.count(CALLS) == 1


def test_a_start_is_sent_while_its_call_runs_and_keeps_its_id_when_repeated(story, relay, connect):
    story.in_prod("1.0.0").in_canary("1.0.1")
    relay.rule = lambda request: LOSE_ANSWER if request == CALLS and CALLS not in relay.requests else None
    client = connect(url=relay.url)
    with client.get(NAME, key="user-1").call():
        eventually(lambda: relay.requests.count(CALLS) > 1)
        assert client.flush(60)
        first, again = relay.reported("starts")
        assert (first, first["count"], relay.reported("calls"), client.dropped) == (again, 1, [], 0)


def test_starts_add_one_request_to_four_at_low_traffic():
    in_flight, extra = InFlight(600), 0
    for number in range(40):
        in_flight.begin(
            report := {"id": number, "release": "rel_1", "step": 0, "prompt": NAME, "env": "prod", "version": "1.0.0"}
        )
        if in_flight.are_starts_due:
            in_flight.starts_to_send()
            in_flight.sent(with_calls=False)
            extra += 1
        in_flight.end(report)
        in_flight.starts_to_send()
        in_flight.sent(with_calls=True)

    assert extra == 10


def test_an_overdue_call_is_reported_once(api, relay, connect, stored):
    api.pin()
    client = connect(url=relay.url, overdue_after=0.1)
    with client.get(NAME).call() as call:
        [row] = eventually(lambda: stored("calls"))

    assert client.flush(60)
    assert (row.id, row.error, row.latency_ms >= 100, len(relay.reported("calls"))) == (call.id, "Overdue", True, 1)


def test_without_a_thread_closing_reports_an_overdue_call(api, connect, stored):
    api.pin()
    client = connect(background=False, overdue_after=0.1)
    with ExitStack() as hanging:
        hanging.enter_context(client.get(NAME).call())
        overdue_at = time.monotonic() + 0.1
        eventually(lambda: time.monotonic() > overdue_at)
        client.close(60)

    assert ([row.error for row in stored("calls")], client.dropped) == (["Overdue"], 0)
