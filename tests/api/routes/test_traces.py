"""Tests tracing a call back to its version, review and gate."""

from promptramp._core.routing import bucket
from tests.support.canaries import routed
from tests.support.experiments import StoredTrial, use
from tests.support.marks import on_both_databases
from tests.support.story import NAME
from tests.support.traffic import call, score, send


def trace(service, made, by="viewer"):
    return service.get(f"/v1/calls/{made['id']}", by)


@on_both_databases
def test_a_canary_s_calls_lead_to_their_authors_reviewers_gates_and_draws(service, cli):
    service.policy(canary={"steps": [25], "step_duration": "1h"})
    releases = []
    for version, state in (("1.0.0", "prod"), ("1.0.1", "canary")):
        releases.append(service.release(version))
        service.until(releases[-1], "review")
        service.act(releases[-1], "approve", reason=f"read {version}")
        service.until(releases[-1], state)
    calls = {made["version"]: made for made in routed(service, keys=100)}
    send(service, *calls.values())

    for release, (version, made) in zip(releases, sorted(calls.items()), strict=True):
        found = trace(service, made)
        assert (found["version"]["author"], found["release"]["id"]) == ("author", release)
        assert [(a["actor"], a["comment"]) for a in found["release"]["approvals"]] == [("reviewer", f"read {version}")]
        assert service.get(f"/v1/reports/{release}")["gate"] == found["release"]["gate"]
        assert found["pinned"]["release"] == release
        drawn = int(bucket(releases[1], made["key_hash"]) * 10_000) / 100
        assert found["why"].endswith(f"drew {drawn:.2f} of 100, and step 1 gave the candidate those below 25.")
    assert "approved  by reviewer" in cli("trace", calls["1.0.1"]["id"]).out
    send(service, strayed := calls["1.0.0"] | {"id": "strayed", "version": "1.0.1"})
    assert trace(service, strayed)["why"].endswith("The app did not follow the draw.")


def test_an_experiment_s_calls_lead_to_their_variant_s_review_or_to_the_control_s_release(api, cli):
    trial = StoredTrial(api).live("1.0.1", "1.0.2", weights=(10, 30))
    calls = {made["version"]: made for made in use(api, {}, keys=100)}

    variant, control = trace(api, calls["1.0.2"]), trace(api, calls["1.0.0"])

    assert (variant["release"]["id"], control["release"]["id"]) == (trial.experiment.variants[1].id, trial.id)
    assert [approval["actor"] for approval in variant["release"]["approvals"]] == ["reviewer"]
    assert variant["why"].endswith("and 1.0.2 had those from 10 to below 40.")
    assert control["why"].endswith("and 1.0.0 had those from 40 to below 100.")
    assert "prod serves 1.0.0, and 1.0.1 to 10%, and 1.0.2 to 30%" in cli("trace", calls["1.0.2"]["id"]).out


def test_a_version_that_an_admin_pinned_shows_that_nobody_approved_it(api, cli):
    api.pin("1.0.0")
    send(api, made := call("user", reason="stable"))
    score(api, made["id"], 1)
    api.pin("1.0.1")
    api.post("/v1/rollbacks", {"prompt": NAME})

    found = trace(api, made)

    assert (found["release"], found["pinned"]["event"], found["pinned"]["actor"]) == (None, "pin.set", "admin")
    assert (found["why"], found["scores"][0]["value"]) == ("1.0.0 was the stable version in prod.", 1)
    assert "no gate or reviewer had seen it" in cli("trace", made["id"]).out


def test_a_call_of_a_version_that_was_never_published_says_so(api, cli):
    (made,) = send(api, call(reason="{version} of my own"))

    ran = cli("trace", made)

    assert "never published" in ran.out
    assert 'The app gave the reason "{version} of my own".' in ran.out


def test_a_limited_token_cannot_tell_another_prompt_s_call_from_none(api):
    (made,) = send(api, call())
    limited = (api.token("other", "viewer", prefix="other/"), api.token("tester", "viewer", env="dev"))

    assert [api.request("GET", f"/v1/calls/{made}", by=by).status_code for by in (*limited, "app")] == [404, 404, 403]
