"""Tests that an app's token reads only what its environment has served."""

import pytest

from promptramp import ServiceError
from tests.support.marks import on_both_databases
from tests.support.stored_story import StoredStory
from tests.support.story import NAME

DRAFTED = "support/routed"
LANGFUSE = "/api/public/v2/prompts"


@pytest.fixture
def prod_token(api):
    api.pin("1.0.0")
    api.pin("1.0.1", env="dev")
    api.pin("1.0.0", name=DRAFTED, env="dev")
    return api.token("shop", "app", env="prod")


@on_both_databases
def test_latest_and_lists_hold_only_what_the_environment_has_served(api, prod_token):
    assert api.get("/v1/version", prod_token, ref=f"{NAME}@latest")["version"] == "1.0.0"
    assert api.get("/v1/version", "app", ref=f"{NAME}@latest")["version"] == "1.0.1"
    assert [v["version"] for v in api.get("/v1/versions", prod_token, prompt=NAME)] == ["1.0.0"]
    assert [v["version"] for v in api.get("/v1/feed", prod_token)["versions"]] == ["1.0.0"]
    assert api.get(f"{LANGFUSE}/{NAME}", prod_token, label="latest")["semver"] == "1.0.0"
    (row,) = api.get(LANGFUSE, prod_token)["data"]
    assert (row["name"], row["versions"], "latest" in row["labels"]) == (NAME, [1], True)


def test_another_environment_is_refused_on_every_route(api, prod_token):
    answers = [
        api.request("GET", "/v1/version", by=prod_token, ref=f"{NAME}@dev"),
        api.request("GET", "/v1/diff", by=prod_token, before=f"{NAME}@prod", after=f"{NAME}@dev"),
        api.request("GET", "/v1/feed", by=prod_token, env="dev"),
        api.request("GET", "/v1/resolve", by=prod_token, prompt=NAME, env="dev"),
        api.request("POST", "/v1/render", {"prompt": NAME, "env": "dev"}, prod_token),
        api.request("GET", f"{LANGFUSE}/{NAME}", by=prod_token, label="staging"),
    ]
    assert [answer.status_code for answer in answers] == [403] * 6


def test_a_draft_that_is_named_is_forbidden_and_is_otherwise_like_something_that_does_not_exist(api, prod_token):
    def answer(path, query, value):
        filled = {key: text.format(value) for key, text in query.items()}
        response = api.request("GET", path.format(value), by=prod_token, **filled)
        return response.status_code, response.text.replace(value, "X")

    versions, prompts = ("1.0.1", "1.0.7"), (DRAFTED, "support/routes")
    for path, query, (draft, missing) in [
        ("/v1/version", {"ref": NAME + "@{}"}, versions),
        ("/v1/diff", {"before": f"{NAME}@prod", "after": NAME + "@{}"}, versions),
        (f"{LANGFUSE}/{NAME}", {"version": "{}"}, ("2", "7")),
        *(("/v1/version", {"ref": "{}@" + selector}, prompts) for selector in ("latest", "1.0.0")),
    ]:
        assert (answer(path, query, draft)[0], answer(path, query, missing)[0]) == (403, 404)
    for path, query, (draft, missing) in [
        ("/v1/version", {"ref": "{}@prod"}, prompts),
        ("/v1/versions", {"prompt": "{}"}, prompts),
        ("/v1/resolve", {"prompt": "{}"}, prompts),
        (LANGFUSE + "/{}", {}, prompts),
    ]:
        assert answer(path, query, draft) == answer(path, query, missing)
        assert answer(path, query, draft)[0] == 404


def test_a_candidate_is_readable_once_prod_serves_it_and_not_while_it_is_in_staging(api):
    token, story = api.token("shop", "app", env="prod"), StoredStory(api).in_prod("1.0.0").in_staging("1.0.1")
    assert api.request("GET", "/v1/version", by=token, ref=f"{NAME}@1.0.1").status_code == 403
    story.advance()
    assert api.get("/v1/version", token, ref=f"{NAME}@1.0.1")["version"] == "1.0.1"


def test_the_sdk_raises_on_a_refusal_and_goes_on_serving_prod(api, prod_token, tmp_path):
    with api.client(token=prod_token, cache_dir=tmp_path) as client:
        with pytest.raises(ServiceError, match="only what prod has served"):
            client.get(f"{NAME}@1.0.1")
        with pytest.raises(ServiceError, match="limited to prod"):
            client.get(f"{NAME}@dev")
        assert client.get(f"{NAME}@latest").version == client.get(NAME).version == "1.0.0"
