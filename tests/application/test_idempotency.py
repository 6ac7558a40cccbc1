"""Tests idempotency keys, error responses and the rules that depend on the caller's token."""

import pytest

from store.access import tokens
from tests.support.story import NAME


def test_a_repeated_request_with_one_idempotency_key_rolls_back_once(api):
    for version in ("1.0.0", "1.0.1", "1.0.2"):
        api.pin(version)

    answers = [api.request("POST", "/v1/rollbacks", {"prompt": NAME}, headers={"Idempotency-Key": "k"}) for _ in "12"]

    assert [answer.json()["version"] for answer in answers] == ["1.0.1", "1.0.1"]


def test_a_repeated_start_gives_the_same_release(api):
    api.publish()
    body, headers = {"ref": f"{NAME}@1.0.0"}, {"Idempotency-Key": "k"}
    assert len({api.request("POST", "/v1/releases", body, headers=headers).json()["id"] for _ in "12"}) == 1


def test_a_key_that_is_used_again_for_another_request_does_not_skip_that_request(api):
    for version in ("1.0.0", "1.0.1"):
        api.publish(version)
        api.request("POST", "/v1/pins", {"ref": f"{NAME}@{version}", "env": "dev"}, headers={"Idempotency-Key": "k"})
    assert api.serves("dev")["version"] == "1.0.1"


def test_errors_are_problem_details(api):
    answer = api.request("GET", "/v1/releases/nothing")
    assert answer.headers["content-type"] == "application/problem+json"
    assert {"title": "Not Found", "status": 404}.items() <= answer.json().items()


def test_a_token_is_stored_as_its_hash(api):
    secret = api.post("/v1/tokens", {"actor": "ci", "role": "author"})["token"]
    assert api.get("/v1/whoami", by=secret)["actor"] == "ci"
    assert secret[3:] not in repr([dict(row) for row in api.run(api.database.read(tokens.list_all))])


def test_a_second_token_does_not_make_a_second_person(service):
    release = service.release()
    service.until(release, "review")
    same_person = service.post("/v1/tokens", {"actor": "Author", "role": "reviewer"})["token"]

    refused = service.request("POST", f"/v1/releases/{release}/approve", by=same_person)

    assert (refused.status_code, "second person" in refused.json()["detail"]) == (403, True)


@pytest.mark.parametrize(("env", "status"), [("dev", 200), ("staging", 403), ("prod", 403)])
def test_an_author_pins_dev_and_nothing_else(api, env, status):
    api.publish()
    body = {"ref": f"{NAME}@1.0.0", "env": env, "reason": "why not"}
    assert api.request("POST", "/v1/pins", body, by="author").status_code == status


def test_an_app_reads_only_what_an_environment_has_served(api):
    api.pin("1.0.0")
    api.publish("1.0.1")
    assert api.request("GET", "/v1/version", by="app", ref=f"{NAME}@1.0.1").status_code == 403
    assert [version["version"] for version in api.get("/v1/versions", by="app", prompt=NAME)] == ["1.0.0"]
