"""Tests that changes reach a client by stream, or by polling where streams fail."""

import json
import sqlite3
from contextlib import closing

import pytest

from promptramp import PromptNotFound
from tests.support.marks import on_both_databases
from tests.support.relay import HOLD, answer
from tests.support.service import Service
from tests.support.story import NAME, content
from tests.support.waiting import eventually

NEVER_POLLS = 300
STREAM = "GET /v1/feed/stream"


def reaches(client, version):
    return eventually(lambda: client.get(NAME).version == version)


def roll_back(api):
    api.post("/v1/rollbacks", {"prompt": NAME})


@on_both_databases
def test_a_rollback_through_one_api_is_pushed_to_a_client_of_another(api, relay, connect, database_url):
    api.pin("1.0.0")
    api.pin("1.0.1")
    client = connect(url=relay.url, interval=NEVER_POLLS)
    eventually(lambda: STREAM in relay.requests)

    with closing(Service(database_url)) as other:
        roll_back(other)

    reaches(client, "1.0.0")
    assert relay.requests == ["GET /v1/feed", STREAM]


def test_a_change_larger_than_a_megabyte_is_pushed(api, relay, connect):
    api.pin("1.0.0", body=content("words\u2028\r\n" * 55_000))
    client = connect(url=relay.url, interval=NEVER_POLLS)
    api.pin("2.0.0", body=content("other\u2028\r\n" * 55_000))

    reaches(client, "2.0.0")
    assert relay.requests == ["GET /v1/feed", STREAM]


def test_a_pin_that_is_removed_stops_being_served_even_with_a_fallback(api, story, connect, cli):
    story.in_staging("1.0.0")
    cli("bundle", "--env", "staging", "-o", "spare.json")
    client = connect(env="staging", fallback="spare.json")
    assert client.get(NAME).version == "1.0.0"

    api.act(story.id, "abort")

    with pytest.raises(PromptNotFound):
        eventually(lambda: not client.get(NAME))


def test_a_stream_that_goes_silent_is_noticed_and_replaced(api, relay, connect):
    api.pin("1.0.0")
    client = connect(url=relay.url, interval=0.1)
    eventually(lambda: STREAM in relay.requests)

    relay.go_silent()
    api.pin("1.0.1")

    reaches(client, "1.0.1")
    eventually(lambda: relay.requests.count(STREAM) > 1)


@pytest.mark.parametrize("fate", [HOLD, answer(502), answer(200, b"<html>")], ids=["buffers", "refuses", "garbles"])
def test_a_client_polls_when_a_proxy_spoils_the_stream(api, relay, connect, fate):
    api.pin("1.0.0")
    relay.rule = lambda request: fate if request == STREAM else None
    client = connect(url=relay.url, interval=0.1)

    for version in ("1.0.1", "1.0.2"):
        api.pin(version)
        reaches(client, version)


@pytest.mark.parametrize("is_full", [True, False])
def test_a_late_message_never_moves_a_client_back(api, relay, connect, is_full):
    start = api.get("/v1/feed")["position"]
    api.pin("1.0.0")
    late = b"data: " + json.dumps(api.get("/v1/feed", since="" if is_full else start)).encode() + b"\n\n"
    api.pin("1.0.1")
    late_stream = answer(200, late, Content_Type="text/event-stream")
    # Polls fail from then on, so that no poll can hide a mistake by correcting it.
    relay.rule = lambda request: late_stream if request == STREAM else answer(503) if relay.requests else None
    client = connect(url=relay.url)

    eventually(lambda: client.get(NAME).stale)
    assert STREAM in relay.requests
    assert client.get(NAME).version == "1.0.1"


@pytest.mark.parametrize("since_then", [[], ["1.0.2"], ["1.0.2", "1.0.3"]], ids=["shorter", "as long", "longer"])
def test_a_database_restored_from_backup_does_move_a_client_back(api, connect, tmp_path, since_then):
    def copy(source, target):
        with closing(sqlite3.connect(source)) as reading, closing(sqlite3.connect(target)) as writing:
            reading.backup(writing)

    api.pin("1.0.0")
    copy("promptramp.db", "backup.db")
    with closing(Service(f"sqlite:///{tmp_path}/backup.db")) as restored:
        for version in since_then:
            restored.pin(version)
    api.pin("1.0.1")
    client = connect(interval=0.2)

    copy("backup.db", "promptramp.db")

    reaches(client, ["1.0.0", *since_then][-1])


def test_a_revoked_token_loses_its_stream_and_receives_no_later_change(api, relay, connect):
    api.pin("1.0.0")
    token = api.post("/v1/tokens", {"actor": "shop", "role": "app"})
    client = connect(url=relay.url, token=token["token"], interval=NEVER_POLLS)
    api.pin("1.0.1")
    reaches(client, "1.0.1")

    assert api.request("DELETE", f"/v1/tokens/{token['id']}").is_success
    api.pin("1.0.2")

    eventually(lambda: client.get(NAME).stale)
    assert client.get(NAME).version == "1.0.1"
