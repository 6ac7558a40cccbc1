"""Tests which version a key gets."""

from concurrent.futures import ThreadPoolExecutor
from math import nextafter
from uuid import UUID

import pytest

from promptramp import Client, PromptNotFound, PromptrampError, ServiceError
from promptramp._core.routing import bucket, draw_of, hash_of
from tests.support.story import NAME, content
from tests.support.waiting import eventually

KEYS = [f"user-{number}" for number in range(100)]


def served(client, **options):
    return {(prompt.version, prompt.reason) for prompt in (client.get(NAME, key=key, **options) for key in KEYS)}


def test_get_asks_the_service_nothing_after_the_first_load(api, relay, connect):
    api.pin("1.0.0")
    client = connect(url=relay.url)

    assert served(client) == {("1.0.0", "stable")}
    assert [request for request in relay.requests if request != "GET /v1/feed/stream"] == ["GET /v1/feed"]


def test_a_canary_splits_keys_by_their_buckets_and_leaves_calls_with_no_key_on_stable(story, connect):
    story.in_prod("1.0.0").in_canary("1.0.1")
    client = connect()

    drawn = {key for key in KEYS if client.get(NAME, key=key).reason == "candidate"}

    assert drawn == {key for key in KEYS if bucket(story.id, hash_of(key)) < 0.5} != set()
    assert client.get(NAME).version == client.get(NAME, key="").version == "1.0.0"


def test_a_key_joins_the_candidate_at_the_least_weight_above_its_bucket():
    def reason(key_hash, weight):
        candidate = {"version": "1.1.0", "replaces": "1.0.0", "release": "rel_1", "step": 0, "weight": weight}
        return draw_of({"stables": ["1.0.0"], "candidate": candidate}).route(key_hash).reason

    for key_hash in map(hash_of, KEYS):
        own = bucket("rel_1", key_hash) * 100
        reasons = [reason(key_hash, weight) for weight in (0, own, nextafter(own, 100), 100)]
        assert reasons == ["stable", "stable", "candidate", "candidate"]


@pytest.mark.parametrize("key", [0, 7, UUID(int=7)])
def test_an_id_of_any_type_is_routed_as_its_text(api, connect, stored, key):
    api.pin()
    with api.client() as client, client.get(NAME, key=key).call():
        pass

    assert stored("calls")[0].key_hash == hash_of(str(key))


def test_one_caller_cannot_change_what_another_gets(api, connect):
    api.pin(body=content(parameters={"stop": ["END"]}, tools=[{"name": "look_up"}]))
    client = connect()
    mine = client.get(NAME)

    mine.parameters["stop"].append("x")
    mine.render()[0]["content"] = "x"
    mine.call().anthropic()["tools"].clear()

    theirs = client.get(NAME)
    assert (theirs.parameters, theirs.render()[0]["content"]) == ({"stop": ["END"]}, "Name the queue.")
    assert theirs.call().anthropic()["tools"]
    with pytest.raises(AttributeError):
        mine.version = "2.0.0"


def test_threads_share_a_client_and_a_template_with_logic(api, connect):
    api.pin(body=content("{% for n in ns %}{{ n }}{% endfor %}", variables=[{"name": "ns"}]))
    client = connect()

    with ThreadPoolExecutor(8) as threads:
        texts = list(threads.map(lambda n: client.get(NAME, key=n).render(ns=[n] * 50)[0]["content"], range(2000)))

    assert texts == [str(n) * 50 for n in range(2000)]


def test_an_unknown_name_is_refused_with_a_suggestion(api, connect):
    api.pin()
    with pytest.raises(PromptNotFound, match=f'prod serves no version of support/ruoter. Did you mean "{NAME}"'):
        connect().get("support/ruoter")


def test_a_held_major_stays_out_of_the_next_majors_canary_and_release(story, connect):
    story.in_prod("1.0.0").in_canary("2.0.0")
    client = connect()
    assert served(client, major=1) == {("1.0.0", "held_major")}
    assert served(client, major=2) == {("1.0.0", "stable"), ("2.0.0", "candidate")}

    story.promote_fully()

    eventually(lambda: served(client) == {("2.0.0", "stable")})
    assert served(client, major=1) == {("1.0.0", "held_major")}
    with pytest.raises(PromptNotFound, match="major of 0 or lower"):
        client.get(NAME, major=0)


def test_a_held_major_never_gets_a_version_that_was_rolled_back(api, story, connect):
    story.in_prod("1.0.0", "1.0.1").roll_back().in_prod("2.0.0")

    assert served(connect(), major=1) == {("1.0.0", "held_major")}


def test_a_held_line_gets_fixes_through_a_canary_of_its_own(story, connect):
    story.in_prod("1.0.0", "2.0.0").in_canary("1.0.1")
    client = connect()

    assert served(client, major=1) == {("1.0.0", "held_major"), ("1.0.1", "candidate")}
    assert served(client) == {("2.0.0", "stable")}


def test_an_exact_version_is_fetched_once(api, relay, connect):
    api.pin("1.0.0")
    api.pin("1.0.1")
    client = connect(url=relay.url)

    assert {(p.version, p.reason) for p in (client.get(f"{NAME}@1.0.0") for _ in range(3))} == {("1.0.0", "exact")}
    assert relay.requests.count("GET /v1/version") == 1


@pytest.mark.parametrize("ref", ["@9.9.9", "@nonsense", "@", "@dev"])
def test_an_unknown_ref_is_not_found(api, connect, ref):
    api.pin()
    with pytest.raises(PromptNotFound):
        connect().get(NAME + ref)


def test_an_app_cannot_get_what_was_never_served_and_a_viewer_can(api, connect):
    api.pin("1.0.0")
    api.publish("1.0.1")
    viewer, app = connect(token=api.tokens["viewer"]), connect()

    assert viewer.get(f"{NAME}@1.0.1").version == viewer.get(f"{NAME}@latest").version == "1.0.1"
    assert app.get(f"{NAME}@latest").version == "1.0.0"
    with pytest.raises(ServiceError, match="only what an environment has served"):
        app.get(f"{NAME}@1.0.1")


@pytest.mark.parametrize("background", [True, False])
def test_latest_and_another_environment_are_followed(api, connect, background):
    api.pin("1.0.0", env="dev")
    client = connect(token=api.tokens["viewer"], background=background, interval=0.1)
    assert client.get(f"{NAME}@latest").version == client.get(f"{NAME}@dev").version == "1.0.0"

    api.pin("1.0.1", env="dev")

    eventually(lambda: client.get(f"{NAME}@latest").version == client.get(f"{NAME}@dev").version == "1.0.1")


def test_a_tokens_limits_hold_for_the_first_load_and_for_pushes(api, connect):
    api.pin(name="billing/refund")
    client = connect(token=api.token("support", "app", prefix="support/", env="prod"))
    api.pin("1.0.1", name="billing/refund")
    api.pin()

    eventually(lambda: not _is_missing(client, NAME))
    assert _is_missing(client, "billing/refund")
    with pytest.raises(ServiceError, match="limited to prod"):
        client.get(f"{NAME}@staging")


def _is_missing(client, name):
    try:
        return not client.get(name)
    except PromptNotFound:
        return True


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "set PROMPTRAMP_URL"),
        ({"url": "http://127.0.0.1:1"}, "set PROMPTRAMP_TOKEN"),
        ({"url": "127.0.0.1:1", "token": "t"}, "must start with http"),
        ({"url": "http://127.0.0.1:1", "token": "“t”"}, "Copy it again"),
        ({"env": "production"}, "There are: dev, staging, prod"),
        ({"interval": 0}, "interval must be"),
    ],
)
def test_a_wrong_setting_is_refused_with_its_fix(options, message):
    with pytest.raises(PromptrampError, match=message):
        Client(**options)
