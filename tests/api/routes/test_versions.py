"""Tests publishing and listing versions and prompts."""

import json
from concurrent.futures import ThreadPoolExecutor

from tests.support.marks import on_both_databases
from tests.support.story import NAME, content

TONE = {"role": "system", "content": "Be kind."}


def body(version, text="Sort.", name=NAME, about=None, **fields):
    about = {"changelog": "Changed."} | (about or {})
    return {"name": name, "version": version, "content": content(text, **fields).model_dump(), "about": about}


def including(layer, version, name=NAME, messages=(TONE,), **claims):
    layers = [dict(zip(("name", "version"), layer.split("@"), strict=True)) | claims]
    return body(version, name=name, about={"layers": layers}, messages=messages)


def refusal(api, path, sent, by="author"):
    answer = api.request("POST", path, sent, by)
    return f"{answer.status_code} {answer.json().get('detail')}"


@on_both_databases
def test_of_two_clients_that_publish_one_number_one_gets_a_conflict(api):
    with ThreadPoolExecutor() as pool:
        answers = pool.map(lambda text: api.request("POST", "/v1/versions", body("1.1.0", text)), "AB")
    assert sorted(answer.status_code for answer in answers) == [200, 409]


@on_both_databases
def test_versions_are_in_semver_order_and_latest_skips_what_is_deprecated(api):
    for number in ("1.10.0", "1.9.0", "1.10.0-rc.1"):
        api.publish(number)
    api.post("/v1/deprecations", {"ref": f"{NAME}@latest", "reason": "it misroutes"}, "author")
    assert [v["version"] for v in api.get("/v1/versions", prompt=NAME)] == ["1.9.0", "1.10.0-rc.1", "1.10.0"]
    assert api.get("/v1/version", ref=f"{NAME}@latest")["version"] == "1.9.0"
    assert api.get("/v1/version", ref=f"{NAME}@1.10.0")["deprecated"] == "it misroutes"


def test_the_service_lints_and_checks_names_and_bumps_too(api):
    api.publish("1.0.0"), api.publish("1.0.1-rc.1"), api.publish("3.0.0")
    assert refusal(api, "/v1/versions", body("4.0.0", "{{ q }}")).startswith("422 messages[0].content: the template")
    assert refusal(api, "/v1/versions", body("1.0.0", name="triage ")).startswith('422 name: "triage " is not')
    assert refusal(api, "/v1/versions", body("1.0.1", output_format="json")).endswith("Publish it as 2.0.0.")


@on_both_databases
def test_no_odd_value_gives_a_server_error(api):
    api.publish("1.0.0")
    headers = {"Authorization": f"Bearer {api.tokens['author']}", "Content-Type": "application/json"}
    statuses = set()
    for odd in ("\0", "\ud800", float("nan"), 10**400, json.loads("[" * 200 + "]" * 200), {"\ud800": "\0"}):
        plain = {"name": NAME, "about": {"changelog": "Odd."}}
        asking = {"messages": [{"role": "user", "content": "{{ q }}"}], "variables": [{"name": "q"}]}
        bodies = [
            ("/v1/versions", plain | {"content": asking | {"parameters": {"stop": odd}}}),
            ("/v1/versions", plain | {"content": asking | {"output_schema": {"const": odd}}}),
            ("/v1/deprecations", {"ref": odd, "reason": odd}),
        ]
        statuses |= {
            api.http.post(path, content=json.dumps(sent), headers=headers).status_code for path, sent in bodies
        }
    statuses.add(api.request("GET", "/v1/prompts", search="\0").status_code)
    statuses.add(api.request("GET", "/v1/diff", before="\0@1", after="@").status_code)
    assert statuses == {200, 422}
    assert api.get("/v1/verify")["problems"] == []


def test_publishing_again_says_what_was_not_applied(api):
    api.publish("1.0.0")
    again = api.publish("1.0.0", approvers=["legal"])
    assert (again["changed"], again["notes"][0].startswith("Not applied: approvers.")) == (False, True)


@on_both_databases
def test_a_layer_knows_who_includes_an_older_version_of_it(api):
    api.publish("1.0.0", "tone", content("Be kind."), owner="brand"), api.publish("1.0.1", "tone")
    api.post("/v1/versions", including("tone@1.0.0", "1.0.0", owner="someone else"))
    api.post("/v1/versions", including("tone@1.0.0", "1.0.1"))
    assert api.get("/v1/version", ref=f"{NAME}@1.0.0")["about"]["layers"][0]["owner"] == "brand"
    assert api.get("/v1/version", ref="tone@latest")["used_by"] == [
        {"prompt": NAME, "version": "1.0.1", "includes": "1.0.0", "older": True}
    ]
    assert api.get("/v1/version", api.token("one", "viewer", prefix="tone"), ref="tone@latest")["used_by"] == []
    assert api.get("/v1/verify")["problems"] == []


def test_a_layer_is_not_credited_with_text_that_it_did_not_write(api):
    api.publish("1.0.0", "tone", content("Be kind."))
    edited = including("tone@1.0.0", "1.0.0", messages=[TONE | {"content": "Be rude."}])
    assert "are not in this version as they were published" in refusal(api, "/v1/versions", edited)


def test_a_cycle_through_published_versions_is_refused(api):
    api.publish("1.0.0", "a", content("Be kind."))
    (
        api.post("/v1/versions", including("a@1.0.0", "1.0.0", "b")),
        api.post("/v1/versions", including("b@1.0.0", "1.0.0", "c")),
    )
    assert refusal(api, "/v1/versions", including("c@1.0.0", "1.0.1", "a")).endswith("a -> c -> b -> a.")


@on_both_databases
def test_prompts_are_listed_by_tag_owner_and_page_within_a_tokens_limits(api):
    api.pin(name="billing/refund", tags=["money"]), api.publish(name="new", owner="docs"), api.publish(name="health")

    def names(by="viewer", **query):
        return [prompt["name"] for prompt in api.get("/v1/prompts", by, **query)]

    assert (names(tag="money"), names(owner="Docs"), names(search="EAL")) == (["billing/refund"], ["new"], ["health"])
    assert names(after="billing/refund", limit=1) == ["health"]
    assert names(api.token("one", "viewer", prefix="billing/")) == ["billing/refund"]
    assert api.get("/v1/prompts")[0]["serves"] == {"prod": "1.0.0"}


def test_an_apps_token_reads_only_served_versions(api):
    api.pin("1.0.0"), api.publish("1.0.1")
    answers = [
        api.request("GET", "/v1/version", by="app", ref=f"{NAME}@1.0.1"),
        api.request("GET", "/v1/diff", by="app", before=f"{NAME}@prod", after=f"{NAME}@1.0.1"),
        api.request("GET", "/v1/prompts", by="app"),
        api.request("POST", "/v1/versions", body("1.0.2"), "app"),
    ]
    assert [answer.status_code for answer in answers] == [403] * 4
    assert [v["version"] for v in api.get("/v1/versions", "app", prompt=NAME)] == ["1.0.0"]
