"""Tests signing in and out, cookies and CSRF protection."""

import json
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from itertools import takewhile
from pathlib import Path

import httpx2
import pytest
from sqlmodel import select, update

from cli.processes.dev import sign_in_links
from store.access import sessions
from store.db.tables.operation import TokenRow
from store.db.tables.web import SignInRow
from tests.api.web.people import Reader, in_review
from tests.support.marks import on_both_databases
from tests.support.service import Service
from tests.support.story import NAME


def links(api):
    return api.run(sign_in_links(api.database, api.url, api.tokens))


def test_a_stranger_is_asked_to_sign_in_and_then_lands_where_they_were_going(api):
    api.publish()
    stranger = Reader(api.url)
    asked = stranger.get(f"/prompts/{NAME}")

    assert (asked.path, NAME in asked.text) == ("/sign-in", False)
    assert (
        stranger.post("/sign-in", **asked.fields | {"token": f" {api.tokens['viewer']}\n"}).path == f"/prompts/{NAME}"
    )


@pytest.mark.parametrize(
    "onward", ["//example.invalid", "https://example.invalid", "/\\example.invalid", "/\t/x.invalid"]
)
def test_signing_in_never_leads_to_another_site(api, onward):
    answer = api.http.post("/sign-in", data={"token": api.tokens["viewer"], "next": onward})
    assert answer.headers["location"] == "/"


def test_the_cookie_is_hidden_from_scripts_and_is_neither_the_token_nor_stored(api):
    answer = api.http.post("/sign-in", data={"token": api.tokens["viewer"]}, headers={"X-Forwarded-Proto": "https"})
    secret, *flags = answer.headers["set-cookie"].removeprefix("promptramp=").split("; ")
    stored = api.run(api.database.read(lambda session: str(session.exec(select(SignInRow)).all())))

    assert {"HttpOnly", "SameSite=lax", "Secure"} <= set(flags)
    assert api.tokens["viewer"] not in secret + stored
    assert secret not in stored
    assert api.request("GET", "/v1/whoami", by=secret).status_code == 401


@pytest.mark.parametrize(("token", "status", "said"), [("app", 403, "an app's token"), ("pr_wrong", 401, "not valid")])
def test_a_token_that_cannot_sign_in_is_told_why_and_not_shown_again(api, token, status, said):
    secret = api.tokens.get(token, token)
    page = Reader(api.url).post("/sign-in", token=secret)
    assert (page.status, said in page.text, secret in page.response.text) == (status, True, False)


@on_both_databases
def test_a_sign_in_holds_in_another_process_and_dies_with_its_token(api, reader, database_url):
    token = api.post("/v1/tokens", {"actor": "auditor", "role": "viewer"})
    cookie, other = dict(reader(token["token"]).http.cookies), Service(database_url)
    try:
        assert httpx2.get(other.url, cookies=cookie).status_code == 200
        api.request("DELETE", f"/v1/tokens/{token['id']}")
        assert httpx2.get(other.url, cookies=cookie).headers["location"] == "/sign-in"
    finally:
        other.close()


def test_a_sign_in_ends_when_its_token_expires(api, reader):
    viewer, expiring = reader("viewer"), update(TokenRow).values(expires_at=datetime.now(UTC))
    api.run(api.database.write(lambda session: session.exec(expiring)))
    assert viewer.get("/").path == "/sign-in"


def test_signing_out_ends_the_sign_in_on_the_server_too(api, reader):
    viewer = reader("viewer")
    cookie = dict(viewer.http.cookies)
    viewer.submit("/", "/sign-out")
    assert httpx2.get(api.url, cookies=cookie).status_code == 303


@on_both_databases
def test_a_link_signs_in_only_one_of_those_who_race_for_it(api):
    link = links(api)["reviewer"]
    with ThreadPoolExecutor(4) as threads:
        pages = list(threads.map(lambda _: Reader(api.url).get(link), range(4)))

    assert sorted(page.status for page in pages) == [200, 401, 401, 401]
    assert all(("reviewer Sign out" if page.status == 200 else "has been used") in page.text for page in pages)


def test_dev_prints_a_link_for_each_role_that_has_pages_and_keeps_none_of_them():
    command = [sys.executable, "-m", "promptramp", "dev", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as dev:
        try:
            welcome = "".join(takewhile(lambda line: "promptramp init" not in line, dev.stdout))
            printed = dict(re.findall(r"(\w+) +(http\S+/sign-in/\S+)", welcome))
            assert all(f"{role} Sign out" in Reader(link).get(link).text for role, link in printed.items())
        finally:
            dev.terminate()

    credentials = Path(".promptramp/credentials.json").read_text()
    assert (set(printed), "sign-in" in credentials) == ({"admin", "author", "reviewer"}, False)
    assert not any(token in welcome for token in json.loads(credentials)["tokens"].values())


def test_a_link_expires_and_is_no_cookie(api, monkeypatch):
    code = links(api)["admin"].rpartition("/")[2]
    assert httpx2.get(api.url, cookies={"promptramp": code}).status_code == 303

    monkeypatch.setitem(sessions.LIFETIMES, "link", timedelta(0))
    assert Reader(api.url).get(links(api)["author"]).status == 401


@pytest.mark.parametrize(
    ("fields", "headers"),
    [
        ({"csrf": ""}, {}),
        ({"csrf": "é" * 64}, {}),
        ({}, {"Sec-Fetch-Site": "cross-site"}),
        ({}, {"Sec-Fetch-Site": "same-site"}),
        ({}, {"Origin": "http://example.invalid"}),
        ({}, {"Origin": "null"}),
    ],
)
def test_a_form_that_is_not_from_ones_own_page_changes_nothing(api, reader, fields, headers):
    release, reviewer = in_review(api), reader("reviewer")
    own = reviewer.get(f"/releases/{release}/review").fields

    assert reviewer.post(f"/releases/{release}/approve", headers, **own | fields).status == 403
    assert api.status()["approvals"] == []


def test_another_site_cannot_sign_someone_in(api):
    assert Reader(api.url).post("/sign-in", {"Sec-Fetch-Site": "cross-site"}, token=api.tokens["admin"]).status == 403


def test_a_cookie_does_not_open_the_api(reader):
    assert reader("admin").get("/v1/tokens").status == 401


@pytest.mark.parametrize("path", ["/", "/sign-in", "/prompts/none", "/nowhere", "/audit.csv"])
def test_every_page_has_a_strict_policy_and_is_not_cached(reader, path):
    headers = reader("viewer").get(path).response.headers
    policy = headers["content-security-policy"]
    assert ("default-src 'none'" in policy, "frame-ancestors 'none'" in policy, "unsafe" in policy) == (
        True,
        True,
        False,
    )
    assert headers["cache-control"] == "no-store"
