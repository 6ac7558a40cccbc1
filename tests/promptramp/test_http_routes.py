"""Tests the feed, and the routes for apps in other languages."""

import json
from contextlib import ExitStack, contextmanager

import pytest

from api.routes.resolve import Rendered, Resolved
from store.registry import feed
from tests.support.marks import on_both_databases
from tests.support.story import NAME, content
from tests.support.waiting import eventually

ASKING = content(
    messages=[{"placeholder": "history"}, {"role": "user", "content": "Sort: {{ ticket }}"}],
    variables=[{"name": "ticket"}],
)


def resolve(api, by="app", headers=None, **query):
    return api.request("GET", "/v1/resolve", by=by, headers=headers, **{"prompt": NAME} | query)


def render(api, body):
    headers = {"Authorization": f"Bearer {api.tokens['app']}", "Content-Type": "application/json"}
    return api.http.post("/v1/render", content=json.dumps({"prompt": NAME} | body), headers=headers)


@contextmanager
def stream(api, headers=None, **query):
    headers = {"Authorization": f"Bearer {api.tokens['app']}"} | (headers or {})
    with api.http.sse("/v1/feed/stream", params=query, headers=headers) as events:
        yield (event.json() for event in events)


def test_resolve_routes_every_key_as_the_sdk_does(api, story, connect):
    story.in_prod("1.0.0").in_canary("2.0.0")
    client = connect()

    answers = [resolve(api, key=f"üser {n}").json()["version"] for n in range(30)]

    assert answers == [client.get(NAME, key=f"üser {n}").version for n in range(30)]
    assert set(answers) == {"1.0.0", "2.0.0"}
    assert {resolve(api, key=n, major=1).json()["reason"] for n in range(10)} == {"held_major"}


def test_a_call_that_echoes_the_answer_is_stored_as_the_sdks_is(api, story, stored):
    story.in_prod("1.0.0").in_canary("1.0.1")
    with api.client() as client, client.get(NAME, key=7).call():
        pass

    api.post(
        "/v1/calls", {"calls": [render(api, {"key": 7}).json()["call"] | {"id": "echo", "cancelled": False}]}, "app"
    )

    ours, theirs = (call.model_dump(exclude={"id", "at", "began_by", "latency_ms"}) for call in stored("calls"))
    assert ours == theirs
    assert ours["release"] == story.id


@on_both_databases
def test_resolve_sees_an_acknowledged_change_without_waiting_for_the_change_notifier(api):
    api.stop("notifier")
    for version in ("1.0.0", "1.0.1", "1.0.2"):
        api.pin(version)
        assert resolve(api).json()["version"] == version


def test_both_answers_are_what_the_openapi_document_says(api):
    api.pin(body=ASKING)

    assert Resolved.model_validate(resolve(api).json()).messages == list(ASKING.messages)
    assert Rendered.model_validate(render(api, {"variables": {"ticket": "hi"}}).json()).version == "1.0.0"


def test_an_etag_holds_until_the_answer_changes(api):
    api.pin("1.0.0")
    held = {"If-None-Match": f'"other", W/{resolve(api).headers["etag"]}'}
    api.pin(name="billing/refund")
    assert resolve(api, headers=held).status_code == 304

    api.pin("1.0.1")

    assert resolve(api, headers=held).json()["version"] == "1.0.1"


def test_resolve_honours_a_tokens_limits_and_names_no_prompt_beyond_them(api):
    api.pin(name="supporter")
    limited = api.token("shop", "app", prefix="support/", env="prod")

    assert resolve(api, None).status_code == 401
    assert resolve(api, limited, prompt="supporter").status_code == 403
    assert resolve(api, limited, env="dev").status_code == 403
    assert resolve(api, limited, prompt="support/er").json()["detail"] == "prod serves no version of support/er."
    assert api.request("GET", "/v1/feed/stream", by=limited, env="dev").status_code == 403


@pytest.mark.parametrize("ticket", ["use {{ticket}} here", 'a < b & "c"', "\0\ud800"])
def test_render_inserts_a_value_exactly(api, ticket):
    api.pin(body=ASKING)

    answer = render(api, {"variables": {"ticket": ticket}}).json()

    assert answer["messages"] == [{"role": "user", "content": f"Sort: {ticket}"}]
    assert (answer["name"], answer["model"], answer["parameters"]) == (NAME, "claude-haiku-4-5", {})


def test_a_render_that_fails_says_why_and_returns_the_call_to_report(api):
    api.pin(body=ASKING)

    problem = render(api, {"variables": {"tikcet": "hi"}}).json()

    assert (problem["status"], problem["call"]["version"], problem["call"]["error"]) == (422, "1.0.0", "RenderError")
    assert 'Is "tikcet" meant for it?' in problem["detail"]


@pytest.mark.parametrize(
    "body",
    [
        {"vars": {}},
        {"major": -1},
        {"key": ["u"]},
        {"prompt": "No Name"},
        {"variables": {"ticket": "hi", "history": "text"}},
        {"variables": {"ticket": "hi", "history": [{"role": "user", "content": float("nan")}]}},
    ],
)
def test_a_malformed_render_is_refused(api, body):
    api.pin(body=ASKING)
    assert render(api, body).status_code == 422


@on_both_databases
def test_a_stream_resumes_from_a_position_and_then_sends_heartbeats(api):
    api.pin(name="billing/refund")
    position = api.get("/v1/feed")["position"]
    api.pin()

    with stream(api, {"Last-Event-ID": position}, heartbeat=0.1) as events:
        missed, heartbeat = next(events), next(events)

    assert (missed["full"], list(missed["pins"])) == (False, [NAME])
    assert (heartbeat["pins"], heartbeat["position"]) == ({}, missed["position"])


@pytest.mark.parametrize("since", ["1:wrong", "999:" + "0" * 64, "-1:", "9" * 30, "\0"])
def test_a_position_that_the_log_does_not_hold_gets_everything(api, since):
    api.pin()
    found = api.get("/v1/feed", since=since)
    assert (found["full"], list(found["pins"])) == (True, [NAME])


def test_streams_share_the_read_of_a_change(api, monkeypatch):
    api.publish()
    reads, read = [], feed.read
    with ExitStack() as stack:
        streams = [stack.enter_context(stream(api, heartbeat=0.5)) for _ in range(30)]
        assert all(next(events)["full"] and not next(events)["full"] for events in streams)
        monkeypatch.setattr(feed, "read", lambda *arguments: reads.append(found := read(*arguments)) or found)

        api.post("/v1/pins", {"ref": f"{NAME}@1.0.0", "env": "prod", "reason": "a test"})

        assert all(any(NAME in event["pins"] for event in events) for events in streams)
    assert sum(bool(found.pins) for found in reads) == 1


def test_a_stream_ends_cleanly_when_the_process_stops(api):
    with stream(api, heartbeat=300) as events:
        next(events)
        api.stop("api")
        assert list(events) == []


def test_a_stream_that_its_client_left_is_forgotten(api):
    def waiters():
        return sum(map(len, list(api.notifier._waiters.values())))

    api.get("/v1/feed")
    before = waiters()
    with stream(api, heartbeat=300) as events:
        next(events)
        eventually(lambda: waiters() == before + 1)

    eventually(lambda: waiters() == before)
