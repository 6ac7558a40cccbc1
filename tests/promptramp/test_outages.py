"""Tests that apps keep serving while the service is down."""

import json
import time
from contextlib import closing
from pathlib import Path

import pytest

from promptramp import Client, PromptNotFound, PromptrampError, ServiceError
from tests.support.relay import HOLD, answer
from tests.support.service import Service
from tests.support.story import NAME
from tests.support.waiting import eventually

MANIFEST = "name: support/router\nversion: {}\nmodel: claude-haiku-4-5\ntemplate: Grüße, {{{{ ticket }}}}\n"


def state(client, name=NAME):
    prompt = client.get(name)
    return prompt.version, prompt.reason, prompt.stale


def manifest(version):
    Path(f"{version}.yaml").write_text(MANIFEST.format(version), "utf-8")
    return f"{version}.yaml"


def test_the_last_known_pins_are_served_as_stale_until_the_service_is_back(api, connect):
    api.pin("1.0.0")
    client = connect(interval=0.5)
    assert state(client) == ("1.0.0", "stable", False)

    api.stop("api")
    eventually(lambda: state(client) == ("1.0.0", "stable", True))

    api.start_api()
    api.pin("1.0.1")
    eventually(lambda: state(client) == ("1.0.1", "stable", False))


@pytest.mark.parametrize(
    "fate",
    [HOLD, answer(503), answer(404, b"no route"), answer(200, b"<html>"), answer(200, b"[]")],
    ids=["hangs", "fails", "has no route", "sends a page", "sends other JSON"],
)
def test_a_process_starts_from_the_disk_cache_when_the_service(api, relay, connect, fate):
    api.pin("1.0.0")
    api.pin("1.0.1")
    connect(url=relay.url).get(f"{NAME}@1.0.0")

    relay.rule = lambda _: fate
    client = connect(url=relay.url, timeout=0.2)

    assert state(client) == ("1.0.1", "stable", True)
    assert state(client, f"{NAME}@1.0.0") == ("1.0.0", "exact", False)


def test_an_exact_version_is_not_asked_for_again_while_the_service_stays_down(relay, connect, cli):
    cli("bundle", manifest("1.0.0"), "-o", "spare.json")
    relay.rule = lambda _: answer(503)
    client = connect(url=relay.url, fallback="spare.json", interval=0.5)

    eventually(lambda: client.get(f"{NAME}@1.0.0").stale and relay.requests.count("GET /v1/feed") > 6)

    assert relay.requests.count("GET /v1/version") == 1


def test_the_cache_follows_a_rollback(api, connect):
    api.pin("1.0.0")
    api.pin("1.0.1")
    with api.client() as first:
        api.post("/v1/rollbacks", {"prompt": NAME})
        eventually(lambda: first.get(NAME).version == "1.0.0")
    api.stop("api")

    assert connect().get(NAME).version == "1.0.0"


def test_with_nothing_known_get_says_why_and_recovers_by_itself(api, connect):
    api.pin()
    api.stop("api")
    client = connect(interval=0.2, cache_dir=False)
    with pytest.raises(ServiceError, match=f"No version of {NAME} is known. Cannot reach {api.url}"):
        client.get(NAME)

    api.start_api()

    assert eventually(lambda: _or_none(client)).version == "1.0.0"
    assert not Path(".cache").exists()


def test_a_service_that_is_slower_than_the_timeout_gets_through_in_the_background(api, relay, connect):
    api.pin()
    relay.rule = lambda _: time.sleep(0.3)
    client = connect(url=relay.url, timeout=0.2, interval=0.1)

    assert eventually(lambda: _or_none(client)).version == "1.0.0"


def _or_none(client):
    try:
        return client.get(NAME)
    except ServiceError:
        return None


def test_a_wrong_token_is_named_as_the_cause(api, connect):
    with pytest.raises(ServiceError, match="token is not valid") as refused:
        connect(token="pr_wrong").get(NAME)
    assert refused.value.status == 401


def test_two_services_with_one_prompt_name_mix_neither_in_memory_nor_on_disk(api, connect, tmp_path):
    with closing(Service(f"sqlite:///{tmp_path}/other.db")) as other:
        api.pin("1.0.0")
        other.pin("7.0.0")
        clients = [connect(), connect(url=other.url, token=other.tokens["app"])]
    api.stop("api")
    clients += [connect(), connect(url=other.url, token=other.tokens["app"])]

    assert [client.get(NAME).version for client in clients] == ["1.0.0", "7.0.0"] * 2
    assert _or_none(connect(env="staging")) is None


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:50],
        lambda text: "",
        lambda text: "[]",
        lambda text: text.replace("Wording", "Warding"),
        lambda text: text.replace('"format": 1', '"format": 3'),
    ],
    ids=["cut short", "empty", "other JSON", "one letter", "a later format"],
)
def test_a_damaged_cache_is_ignored_with_a_warning(api, connect, cli, caplog, damage):
    api.pin()
    cli("bundle", manifest("0.9.0"), "-o", "spare.json")
    api.client(cache_dir="cache").close()
    [file] = Path("cache").glob("*/*")
    file.write_text(damage(file.read_text()))
    api.stop("api")

    assert state(connect(cache_dir="cache", fallback="spare.json")) == ("0.9.0", "fallback", True)
    assert "ignoring a damaged cache" in caplog.text


def test_a_cache_is_private_and_holds_no_token(api):
    api.pin()
    api.client(cache_dir="cache").close()
    [file] = Path("cache").glob("*/*")

    assert file.parent.stat().st_mode & 0o077 == 0
    assert api.tokens["app"] not in str(file) + file.read_text()


def test_a_cache_that_cannot_be_written_and_a_missing_fallback_stop_nothing(api, connect, caplog):
    api.pin()
    Path("file").touch()

    assert state(connect(cache_dir="file", fallback="absent.json")) == ("1.0.0", "stable", False)
    assert "cannot write the cache" in caplog.text
    assert "absent.json: cannot be read" in caplog.text


@pytest.mark.parametrize(("order", "reason"), [("cache bundle", "fallback"), ("bundle cache", "stable")])
def test_the_later_of_the_cache_and_the_fallback_is_served(api, connect, cli, order, reason):
    for version, saved_in in zip(("1.0.0", "1.0.1"), order.split(), strict=True):
        api.pin(version)
        cli("bundle", "-o", "spare.json") if saved_in == "bundle" else api.client().close()
    api.stop("api")

    assert state(connect(fallback="spare.json")) == ("1.0.1", reason, True)


def test_a_bundle_of_an_environment_has_each_majors_stable_and_no_candidate(story, cli):
    story.in_prod("1.0.0", "2.0.0").in_canary("2.0.1")

    written = cli("bundle", "--json").json

    assert [held["version"] for held in written["versions"]] == ["2.0.0", "1.0.0"]
    client = Client(bundle=written["path"])
    assert {client.get(NAME, key=key).version for key in range(50)} == {"2.0.0"}
    assert client.get(NAME, major=1).version == client.get(f"{NAME}@1.0.0").version == "1.0.0"


def test_an_app_is_tested_on_a_bundle_of_manifests_with_no_service(cli, monkeypatch):
    assert cli("bundle", manifest("1.0.0"), manifest("2.0.0"), "-o", "test.json").code == 0
    monkeypatch.setenv("PROMPTRAMP_URL", "not even a URL")

    with Client(bundle="test.json") as client, client.get(NAME, key="u").call(ticket="hi") as call:
        client.score(call.id, "thumbs_up", 1)

    assert call.messages == [{"role": "system", "content": "Grüße, hi"}]
    assert (state(client), client.flush(), client.dropped) == (("2.0.0", "fallback", False), True, 0)
    with pytest.raises(PromptNotFound):
        client.get("support/other")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_bundle_that_an_editor_has_reformatted_reads_the_same(cli, encoding):
    cli("bundle", manifest("1.0.0"), "-o", "test.json")
    data = json.loads(Path("test.json").read_text())
    Path("test.json").write_text(json.dumps(data, indent=2, sort_keys=True, ensure_ascii=False), encoding, None, "\r\n")

    assert Client(bundle="test.json").get(NAME).render(ticket="hi")[0]["content"] == "Grüße, hi"


def test_a_bundle_that_is_the_one_source_must_be_readable():
    Path("test.json").write_text("{\n<<<<<<< HEAD")
    with pytest.raises(PromptrampError, match=r"test\.json:2: not valid JSON"):
        Client(bundle="test.json")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-o", "old.json"], "prod serves nothing"),
        (["1.0.0.yaml", "1.1.0.yaml", "-o", "old.json"], "one version of a major"),
        (["1.0.0.yaml", "absent.yaml", "-o", "old.json"], "absent.yaml"),
        (["1.0.0.yaml", "-o", "1.0.0.yaml"], "one of the manifests"),
        (["1.0.0.yaml", "-o", "absent/old.json"], "cannot be written"),
        (["1.0.0.yaml", "-o", "."], "cannot be written"),
    ],
)
def test_a_bundle_that_cannot_be_made_says_why_and_changes_no_file(api, cli, arguments, message):
    Path("old.json").write_text("old")
    files = [Path(name) for name in ("old.json", manifest("1.0.0"), manifest("1.1.0"))]
    before = [file.read_bytes() for file in files]

    ran = cli("bundle", *arguments)

    assert (ran.code, message in ran.err) == (1, True)
    assert [file.read_bytes() for file in files] == before
    assert not list(Path().glob(".*.tmp"))
