"""Tests every route with every role, with no token, and with tokens limited to a prefix or an environment."""

import json
import re
from base64 import b64encode
from html import unescape
from typing import NamedTuple

import httpx2
import pytest
from fastapi.routing import iter_route_contexts

from api.app import create_app
from domain.lifecycle.authorization import ROLES
from store.eventlog import log
from tests.api.route_table import API, PAGES, WALKED_APART
from tests.support.scene import set_scene
from tests.support.story import NAME

ROWS = [*API, *PAGES]
OF_THE_PROMPT = re.compile(rf'(?<!may not report on ){NAME}|Wording of|secret-|"accepted":[1-9]')
OF_PROD = re.compile(r'"prod"|"production"|"accepted":[1-9]')


class Answer(NamedTuple):
    outcome: str | int
    text: str


class Walker:
    """Holds a token, and has tried to sign in with it."""

    def __init__(self, api, scene, token):
        self._api, self._token = api, token
        self._names = scene | {"name": NAME, "id": scene["release"]}
        self.browser = httpx2.Client(base_url=api.url, timeout=60, verify=False)
        self.signed_in = self.browser.post("/sign-in", data={"token": token or ""}).status_code == 303
        self.csrf = "".join(re.findall(r'name="csrf" value="(\w+)"', self.browser.get("/").text)[:1])

    def ask(self, row):
        method, path = row.route.split()
        address = path.format_map(self._names | (row.fills or {})).format_map(self._names) + (
            row.query and f"?{row.query}"
        )
        if row.is_a_page:
            http, request = self.browser, {"data": None if row.body is None else row.body | {"csrf": self.csrf}}
        else:
            http, request = (
                self._api.http,
                {"json": json.loads(json.dumps(row.body).replace("{suite}", self._names["suite"]))},
            )
        before = self._head()
        with http.stream(method, address, headers=self._authorization(path), **request) as response:
            is_endless = "event-stream" in response.headers.get("content-type", "")
            text = next(line for line in response.iter_lines() if "data:" in line) if is_endless else response.read()
        outcome = _outcome(response)
        assert outcome == "allowed" or self._head() == before, f"{row.route} was refused, and yet it appended"
        return Answer(outcome, text if is_endless else unescape(text.decode(errors="replace")))

    def _authorization(self, path):
        if self._token and path.startswith("/api/public/"):
            return {"Authorization": f"Basic {b64encode(f'public:{self._token}'.encode()).decode()}"}
        return {"Authorization": f"Bearer {self._token}"} if self._token else {}

    def _head(self):
        return self._api.run(self._api.database.read(log.head)).seq


def _outcome(response):
    """A conflict counts as allowed, since the state is checked only after authorization."""
    if response.status_code == 401 or response.headers.get("location", "").startswith("/sign-in"):
        return "unknown"
    return {403: "refused", 409: "allowed"}.get(status := response.status_code, "allowed" if status < 400 else status)


@pytest.fixture
def walker(api):
    scene, made = set_scene(api), []

    def holding(token):
        made.append(Walker(api, scene, token))
        return made[-1]

    yield holding
    for one in made:
        one.browser.close()


def routes_of(app):
    found = ((method, route.path_format) for route in iter_route_contexts(app.routes) for method in route.methods)
    return {f"{method} {path}" for method, path in found if method != "HEAD"}


def test_the_table_has_every_route_and_no_other():
    assert routes_of(create_app(None, None)) == {row.route for row in ROWS} | WALKED_APART


def test_a_route_that_the_table_lacks_is_noticed():
    app = create_app(None, None)
    app.add_api_route("/v1/hidden", lambda: None, include_in_schema=False)
    assert routes_of(app) - {row.route for row in ROWS} - WALKED_APART == {"GET /v1/hidden"}


@pytest.mark.parametrize("role", ROLES)
def test_a_role_may_use_only_its_own_routes(api, walker, role):
    def expected(row):
        if row.role is None or ROLES.index(role) >= ROLES.index(row.role):
            return "allowed"
        return "unknown" if row.is_a_page and role == "app" else "refused"

    holder = walker(api.token("walker", role))

    assert holder.signed_in == (role != "app")
    assert _surprises(holder, expected) == []


@pytest.mark.parametrize("kind", ["none", "made up", "expired", "revoked"])
def test_without_a_valid_token_only_the_open_routes_answer(api, walker, kind):
    made = api.post(
        "/v1/tokens", {"actor": "walker", "role": "admin", "expires_in": "0s" if kind == "expired" else "1h"}
    )
    holder = walker({"none": None, "made up": "pr_made_up"}.get(kind, made["token"]))
    if kind == "revoked":
        api.request("DELETE", f"/v1/tokens/{made['id']}")

    assert holder.signed_in == (kind == "revoked")
    assert _surprises(holder, lambda row: "unknown" if row.role else "allowed", may_read=False) == []


@pytest.mark.parametrize(
    ("limit", "value", "beyond"),
    [("prefix", "billing/", OF_THE_PROMPT), ("env", "dev", OF_PROD)],
    ids=["prefix", "env"],
)
def test_a_limit_holds_even_for_an_admin(api, walker, limit, value, beyond):
    limited, unlimited = walker(api.token("walker", "admin", **{limit: value})), walker(api.tokens["admin"])
    filtered = [row for row in ROWS if getattr(row, limit) == "filtered"]

    assert [row.route for row in filtered if beyond.search(limited.ask(row).text)] == []
    assert [row.route for row in filtered if not beyond.search(unlimited.ask(row).text)] == []
    outcomes = {"refused": "refused", "hidden": 404}
    assert _surprises(limited, lambda row: outcomes.get(getattr(row, limit), "allowed"), limit == "env") == []


def test_a_token_within_its_limits_loses_only_what_concerns_every_prompt(api, walker):
    holder = walker(api.token("walker", "admin", prefix="support/", env="prod"))

    def expected(row):
        concerns_all = re.search("/v1/(tokens|webhooks|verify|rebuild|log/records|erasures)", row.route)
        return "refused" if concerns_all or (row.body or {}).get("env", "prod") != "prod" else "allowed"

    assert _surprises(holder, expected) == []


def test_an_apps_token_reads_no_version_that_was_never_served(api, walker):
    holder = walker(api.tokens["app"])
    asking = [row._replace(query=row.query.replace("1.0.1", "1.0.2")) for row in API if row.role == "app"]
    asking += [
        row._replace(query=query) for row in asking if "/api/" in row.route for query in ("label=latest", "version=3")
    ]

    assert [row.route for row in asking if "of 1.0.2" in holder.ask(row).text] == []


def test_the_pages_that_are_tested_separately_give_no_access(api, walker):
    stranger, leaver = walker(None).browser, walker(api.tokens["admin"])
    cookies = dict(leaver.browser.cookies)

    assert stranger.get("/sign-in/made-up").status_code == 401
    assert stranger.post("/sign-out").status_code == 401
    assert stranger.get("/no-such-page").status_code == 404
    assert leaver.browser.get("/v1/whoami").status_code == 401, "a cookie is no token"
    assert leaver.browser.post("/sign-out", data={"csrf": leaver.csrf}).status_code == 303
    stranger.cookies.update(cookies)
    assert _outcome(stranger.get("/")) == "unknown"


def _surprises(holder, expected, may_read=True):
    """A page that refuses a form shows the form again, so that is unexpected only for those who may not read it."""
    answers = [(row, holder.ask(row)) for row in ROWS]
    return [
        f"{row.route} {row.fills or ''}: {answer.outcome}, not {expected(row)}: {answer.text[:150]}"
        for row, answer in answers
        if answer.outcome != expected(row) or (not may_read and "Wording of" in answer.text)
    ]
