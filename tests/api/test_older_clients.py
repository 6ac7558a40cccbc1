"""Tests what the service sends to clients that lack features, and how it warns of them."""

import json
from contextlib import closing
from itertools import combinations
from pathlib import Path

import pytest

from domain.lifecycle.state import SuiteRef
from promptramp import PromptrampError
from promptramp._core import bundle
from promptramp._core.capabilities import HEADER, SDK_FEATURES, Capabilities, own_header
from store.access import clients
from store.feed_cache import UNUSUAL_CACHES_KEPT
from tests.api.web.people import Reader
from tests.support.experiments import StoredTrial
from tests.support.marks import on_both_databases
from tests.support.released_sdk import run_on_released_sdk
from tests.support.service import SUITE
from tests.support.stored_story import StoredStory
from tests.support.story import NAME, content
from tests.support.waiting import eventually


def cached(text="Name the queue."):
    return content(messages=[{"role": "user", "content": text, "cache": True}])


def ask(api, path, features=None, by="app", **query):
    return api.request("GET", path, by=by, headers=features and {HEADER: features}, **query)


@pytest.fixture
def suite(api):
    return SuiteRef(**api.post("/v1/suites", SUITE))


def pages(api, *paths):
    reader = Reader(api.url).sign_in(api.tokens["reviewer"])
    with closing(reader.http):
        return [reader.http.get(path).text for path in paths]


def test_a_header_is_read_for_what_is_known():
    assert Capabilities.parse("version=9.1, cache ,telepathy,,version=<b>") == ({"cache"}, "9.1", None)
    assert Capabilities.parse(own_header()).features == SDK_FEATURES


def test_the_released_sdk_stays_on_what_it_can_serve_and_follows_every_withdrawal(api, cli, tmp_path):
    api.pin("1.0.0"), api.pin("1.0.1"), api.pin("1.0.2"), api.pin("1.1.0", body=cached())
    api.pin(name="new", body=cached())
    assert "0.1.0 SDK cannot read" in cli("bundle", "-o", tmp_path / "new.json").out
    api.client(cache_dir=tmp_path / "cache").close()
    script = f"""
import time, httpx2
admin = httpx2.Client(base_url={api.url!r}, headers={{"Authorization": "Bearer {api.tokens["admin"]}"}})
client = promptramp.Client({api.url!r}, {api.tokens["app"]!r}, cache_dir={str(tmp_path / "cache")!r})
for ref in ("{NAME}", "{NAME}@latest", "{NAME}@1.1.0", "new"):
    try:
        print(client.get(ref).version)
    except promptramp.PromptrampError as error:
        print(type(error).__name__, "Upgrade promptramp" in str(error))
def after(path, **body):
    before, deadline = client.get("{NAME}").version, time.monotonic() + 60
    admin.post(path, json=body | {{"reason": "a test"}}).raise_for_status()
    while client.get("{NAME}").version == before and time.monotonic() < deadline:
        time.sleep(0.02)
    print(client.get("{NAME}").version)
after("/v1/deprecations", ref="{NAME}@1.0.2")
after("/v1/rollbacks", prompt="{NAME}", env="prod", to="1.0.0")
try:
    promptramp.Client(bundle={str(tmp_path / "new.json")!r})
except promptramp.PromptrampError as error:
    print("its format is 2" in str(error))
"""
    held = ["1.0.2", "1.0.2", "ServiceError True", "PromptNotFound False"]
    assert run_on_released_sdk(script, tmp_path / "sdk") == [*held, "1.0.1", "1.0.0", "True"]


def test_a_position_from_other_features_gets_every_pin_again(api):
    api.pin("1.0.0"), api.pin("1.1.0", body=cached())
    old = ask(api, "/v1/feed").json()
    new = ask(api, "/v1/feed", "cache", since=old["position"]).json()
    old_again = ask(api, "/v1/feed", since=new["position"]).json()

    assert [[v["version"] for v in feed["versions"]] for feed in (old, new, old_again)] == [
        ["1.0.0"],
        ["1.1.0"],
        ["1.0.0"],
    ]
    assert ask(api, "/v1/feed", "cache", since=new["position"]).json()["pins"] == {}


def test_a_program_says_what_it_handles_with_the_header(api):
    api.pin("1.0.0"), api.pin("1.1.0", body=cached())

    def versions(path, **query):
        return [ask(api, path, features, **query).json()["version"] for features in (None, "strict", "cache")]

    assert versions("/v1/version", ref=f"{NAME}@prod") == ["1.0.0", "1.0.0", "1.1.0"]
    assert versions("/v1/resolve", prompt=NAME) == ["1.1.0", "1.0.0", "1.1.0"]
    assert api.post("/v1/render", {"prompt": NAME}, "app")["version"] == "1.1.0"
    refusal = ask(api, "/v1/version", by="author", ref=f"{NAME}@latest")
    assert (refusal.status_code, "lacks: cache" in refusal.text) == (409, True)


def test_caches_are_bounded_whatever_clients_claim(api):
    api.pin()
    ask(api, "/v1/resolve", prompt=NAME)
    before = sum(map(len, api.notifier._waiters.values()))
    claims = list(combinations(sorted(SDK_FEATURES), 2))
    assert all(ask(api, "/v1/resolve", ",".join(claim), prompt=NAME).is_success for claim in claims)
    assert sum(map(len, api.notifier._waiters.values())) - before <= UNUSUAL_CACHES_KEPT < len(claims)


@on_both_databases
def test_status_and_the_pages_warn_before_approval(api, cli, suite):
    story = StoredStory(api).publish("1.0.0", suite=suite).in_prod("1.0.0")
    story.publish("1.1.0", suite=suite, body=cached()).in_review("1.1.0")
    assert api.status()["older_clients"] is None
    ask(api, "/v1/feed", by=api.token("billing", "app", prefix="billing/"))
    ask(api, "/v1/feed")

    older = eventually(lambda: api.status()["older_clients"])
    assert [(c["actor"], c["lacks"], c["stays_on"]) for c in older["clients"]] == [("app", ["cache"], "1.0.0")]
    for text in (cli("status", NAME).out, *pages(api, f"/releases/{story.id}", f"/releases/{story.id}/review")):
        assert "lacks cache for 1.1.0. They stay on 1.0.0" in text
        assert "The canary gets no traffic" in text

    story.approve().advance().advance()
    assert ask(api, "/v1/feed").json()["pins"][NAME]["candidate"] is None
    with api.client() as client:
        assert "1.1.0" in {client.get(NAME, key=key).version for key in range(500)}
    eventually(lambda: api.status()["older_clients"]["no_traffic"] is None)


def test_an_experiment_warns_on_the_review_of_every_variant(api, cli, suite):
    trial = StoredTrial(api).publish("1.0.1", suite=suite).in_prod("1.0.1").publish("1.1.0", suite=suite)
    trial.publish("1.2.0", suite=suite, body=cached()).gated("1.1.0", "1.2.0")
    ask(api, "/v1/feed")
    eventually(lambda: api.get(f"/v1/experiments/{trial.experiment_id}")["older_clients"])

    paths = f"/experiments/{trial.experiment_id}", f"/variants/{trial.experiment.variants[0].id}/review"
    for text in (cli("experiment", "status", NAME).out, *pages(api, *paths)):
        assert "lacks cache for 1.2.0. They stay on 1.0.1, and take no part in the experiment." in text


def test_a_client_is_recorded_once_and_a_failure_to_record_harms_nothing(api, monkeypatch):
    batches = []

    def fail(_, batch):
        batches.append([kind.env for kind in batch])
        raise OSError("the disk is full")

    monkeypatch.setattr(clients, "record", fail)
    assert all(ask(api, "/v1/feed").is_success for _ in range(5))
    eventually(lambda: batches)
    assert ask(api, "/v1/feed", env="dev").is_success
    eventually(lambda: batches == [["prod"], ["dev"]])


def test_a_bundle_names_its_features_and_an_sdk_that_lacks_one_refuses_it(api, cli, monkeypatch):
    def written():
        cli("bundle", "-o", "prompts.json")
        body = json.loads(Path("prompts.json").read_text())
        return body["format"], body.get("features")

    api.pin("1.0.0")
    assert written() == (1, None)
    api.pin("1.1.0", body=cached())
    assert written() == (2, ["cache"])
    assert list(bundle.read_bundle(Path("prompts.json")).prompts[NAME].versions) == ["1.1.0"]
    monkeypatch.setattr(bundle, "SDK_FEATURES", SDK_FEATURES - {"cache"})
    with pytest.raises(PromptrampError, match="this SDK lacks: cache"):
        bundle.read_bundle(Path("prompts.json"))
