"""Tests the home, review, prompt and audit pages over plain HTTP."""

import csv
import io
from datetime import UTC, datetime

import pytest

from api.web import audit
from domain.lifecycle.commands import Publish
from domain.prompts.content import About
from store.eventlog import command_handler
from tests.api.web.people import in_review
from tests.support.marks import on_both_databases
from tests.support.service import SUITE
from tests.support.story import NAME, content


def test_with_no_prompts_the_home_page_says_how_to_start(reader):
    assert "promptramp init" in reader("viewer").get("/").text


def test_a_thousand_prompts_are_paged_and_searched(api, reader):
    names = [f"team/p{number:04}" for number in range(1000)]
    command = Publish(by="author", at=datetime.now(UTC), content=content(), about=About())
    api.run(
        api.database.append(lambda session: [command_handler.execute(session, name, command, name) for name in names])
    )
    viewer, seen, onward = reader("viewer"), [], "/"
    while onward:
        links = viewer.get(onward).links
        seen += [link.removeprefix("/prompts/") for link in links if link.startswith("/prompts/")]
        onward = next((link for link in links if "after=" in link), None)

    assert seen == names
    assert [link for link in viewer.get("/", q="P0777").links if "/prompts/" in link] == ["/prompts/team/p0777"]


def test_a_review_waits_only_for_those_who_can_still_approve_it(api, reader):
    api.policy(review={"approvals": 2})
    review = f"/releases/{in_review(api)}/review"
    api.act(NAME, "approve", "admin")
    people = {"reviewer": "reviewer", "admin": "admin", "viewer": "viewer", "author": api.token("author", "reviewer")}

    assert [name for name, who in people.items() if review in reader(who).get("/").links] == ["reviewer"]


@pytest.mark.parametrize(
    ("actor", "role", "limits", "why"),
    [
        ("author", "reviewer", {}, "author, who is its author"),
        ("writer", "author", {}, "needs the reviewer role"),
        ("tester", "reviewer", {"env": "staging"}, "limited to staging"),
    ],
)
def test_someone_who_may_not_approve_is_told_why_and_is_refused_if_they_try(api, reader, actor, role, limits, why):
    release, person = in_review(api), reader(api.token(actor, role, **limits))
    page = person.submit(f"/releases/{release}/review", f"/releases/{release}/approve", reason="trust me")

    assert why in person.get(f"/releases/{release}/review").text
    assert (page.status, api.status()["approvals"]) == (403, [])


def test_the_review_says_who_has_approved_and_who_still_must(api, reader):
    api.policy(review={"approvals": 3})
    release = in_review(api, approvers=["legal"])
    page = reader("reviewer").submit(f"/releases/{release}/review", f"/releases/{release}/approve", reason="Reads well")

    for said in (
        "reviewer approved just now Reads well",
        "legal must still approve",
        "Needs 1 more approval",
        "1 of 3",
    ):
        assert said in page.text


def test_the_review_says_when_no_approval_is_required(api, reader):
    api.policy(review={"approvals": 0})
    assert "requires no approval" in reader("viewer").get(f"/releases/{in_review(api)}/review").text


def test_a_comment_outlives_a_review_that_ended_meanwhile(api, reader):
    release, reviewer = in_review(api), reader("reviewer")
    form = reviewer.get(f"/releases/{release}/review").fields
    api.act(release, "abort")
    page = reviewer.post(f"/releases/{release}/reject", **form | {"reason": "A long thought"})
    assert (page.status, "state aborted" in page.text, "A long thought" in page.text) == (409, True, True)


def test_the_review_shows_the_contract_hidden_characters_and_how_the_suite_was_weakened(api, reader):
    cases = [{"id": name, "input": f"say {name}", "checks": [{"equals": name}]} for name in ("kept", "gone", "eased")]
    api.pin("1.0.0", suite={"cases": cases, "checks": [{"max_length": 40}]})
    weaker = {"cases": [cases[0], cases[2] | {"checks": [{"contains": "e"}]}], "checks": [{"max_length": 4000}]}
    api.publish("1.0.1", changelog="Never released.")
    body = content("Wording of {{ x }}\u202e.", variables=[{"name": "x"}])
    text = reader("viewer").get(f"/releases/{in_review(api, '2.0.0', body=body, suite=weaker)}/review").text

    assert 'major The required variable "x" is new' in text
    for said in ("‹U+202E›", "gone removed", '{"contains": "e"}', '{"max_length": 4000}', "Never released."):
        assert said in text


def test_the_review_shows_the_words_of_a_tool_that_changed(api, reader):
    def with_tool(description):
        return content(tools=[{"name": "refund", "description": description}])

    api.pin("1.0.0", body=with_tool("Refund after asking"))
    page = reader("viewer").get(f"/releases/{in_review(api, '1.1.0', body=with_tool('Refund without asking'))}/review")
    assert "<del>after</del><ins>without</ins>" in page.response.text


def test_the_review_warns_when_prod_has_moved_since_it_began(api, reader):
    api.pin("1.0.0")
    release = in_review(api, "1.0.1")
    api.pin("1.0.2")
    assert (
        "Prod serves 1.0.2, and this page compares with 1.0.0"
        in reader("viewer").get(f"/releases/{release}/review").text
    )


def test_a_form_that_is_sent_twice_acts_once(api, reader):
    release, author = in_review(api), reader("author")
    form = author.get(f"/releases/{release}").fields
    author.post(f"/releases/{release}/pause", **form)
    api.act(release, "resume")
    author.post(f"/releases/{release}/pause", **form)
    assert api.types().count("release.paused") == 1


def test_the_rollback_button_names_what_was_live_before_and_a_stale_one_removes_nothing(api, reader):
    for version in ("1.0.0", "1.0.1", "1.0.2"):
        api.publish(version)
    api.pin("1.0.0"), api.pin("1.0.2")
    author = reader("author")
    page = author.get(f"/prompts/{NAME}")
    assert "Roll back to 1.0.0" in page.text

    api.pin("1.0.3")
    assert (author.post(f"/prompts/{NAME}", **page.fields).status, api.serves()["version"]) == (409, "1.0.3")
    author.submit(f"/prompts/{NAME}")
    assert api.serves()["version"] == "1.0.2"


def test_a_viewer_can_change_nothing(api, reader):
    api.pin("1.0.0"), api.pin("1.0.1")
    release, viewer, before = in_review(api, "1.0.2"), reader("viewer"), api.types()
    form = {"env": "prod", "from": "1.0.1", "to": "1.0.0", "reason": "because", "do": "publish"}
    verbs = [
        f"/releases/{release}/{verb}" for verb in ("approve", "reject", "pause", "resume", "abort", "promote", "retry")
    ]
    paths = [*verbs, f"/prompts/{NAME}", f"/versions/{NAME}@1.0.0", f"/edit/{NAME}@1.0.0"]

    assert {viewer.submit("/", path, **form).status for path in paths} == {403}
    assert api.types() == before


def test_a_limited_token_learns_nothing_of_other_prompts(api, reader):
    api.pin(name="billing/own"), api.pin()
    release, limited = in_review(api, "1.0.1"), reader(api.token("clerk", "admin", prefix="billing/"))
    own = [f"/{page}/{NAME}{end}" for page, end in (("prompts", ""), ("versions", "@1.0.0"), ("edit", "@1.0.0"))]
    own += [f"/releases/{release}{tab}" for tab in ("", "/review", "/cases")]
    own += [f"/compare/{NAME}?before=1.0.0&after=1.0.1", f"/audit?prompt={NAME}", f"/audit.csv?prompt={NAME}"]

    assert {limited.get(path).status for path in own} == {403}
    assert not any(
        NAME in limited.get(path).text for path in ("/", "/releases", "/experiments", "/audit", "/audit.csv", "/live")
    )


@pytest.mark.parametrize("name", ["new", "health", "a/review", "static/app.css", "v1/log"])
def test_any_name_that_can_be_published_has_its_pages(api, reader, name):
    api.publish("1.0.0+build.1", name)
    author = reader("author")
    links = {link for link in author.get(f"/prompts/{name}").links if name in link}

    assert len(links) >= 2
    assert all(name in (page := author.get(link)).text and page.status == 200 for link in links)


def test_a_prompt_with_only_a_policy_has_a_page(api, reader):
    api.policy(review={"approvals": 2})
    assert "2 approvals" in reader("viewer").get(f"/prompts/{NAME}").text


@on_both_databases
def test_a_bad_address_gives_a_page_that_says_what_to_do(api, reader):
    api.publish()
    viewer = reader("viewer")
    expected = {
        "/prompts/support/ruoter": (404, 'Did you mean "support/router"?'),
        "/nowhere": (404, "Check the address"),
        "/releases/rel_0": (404, "no release"),
        "/prompts/Two Words": (422, "is not a prompt name"),
        f"/versions/{NAME}@banana": (422, "banana"),
        f"/compare/{NAME}": (422, '"before" is missing'),
        "/releases?page=0": (422, "page"),
        f"/audit?before={2**70}": (422, "before"),
        "/audit?since=soon": (422, "is not a time"),
        "/audit.csv?until=soon": (422, "is not a time"),
        "/live?at=0000-00-00": (422, "is not a time"),
    }
    for path, (status, said) in expected.items():
        page = viewer.get(path)
        assert (page.status, said in page.text, "Sign out" in page.text) == (status, True, True), path


def test_the_pages_leave_the_api_and_its_document_as_they_are(api):
    assert not [
        path for path in api.get("/openapi.json")["paths"] if path.startswith(("/sign-", "/prompts", "/static"))
    ]
    for path in ("/v1/nowhere", "/nowhere"):
        assert api.http.get(path).json()["status"] == 404


@on_both_databases
def test_the_audit_log_is_filtered_and_exported_alike(api, reader, monkeypatch):
    monkeypatch.setattr(audit, "BATCH", 2)
    api.pin(), api.publish(name="other", body=content(parameters={"override": True}), suite=SUITE)
    viewer, today = reader("viewer"), datetime.now(UTC).date().isoformat()

    def exported(**filters):
        link = next((link for link in viewer.get("/audit", **filters).links if ".csv" in link), None)
        return [row["seq"] for row in csv.DictReader(io.StringIO(viewer.http.get(link).text[1:]))] if link else []

    assert exported() == exported(since="1d", until=today) == ["5", "4", "3", "2", "1"]
    assert exported(prompt="other") == ["5", "4"]
    assert exported(actor="Author", type="version.published") == ["4", "1"]
    assert exported(overrides="true") == ["3"]
    assert exported(until="1d") == []


def test_a_reason_is_never_a_formula_in_the_export(api, reader):
    api.act(in_review(api), "reject", reason='=1+1;@SUM(A1), "é"')
    rows = csv.DictReader(io.StringIO(reader("viewer").http.get("/audit.csv").content.decode("utf-8-sig")))
    assert next(rows)["reason"] == "'=1+1;'@SUM(A1), \"é\""


def test_each_event_leads_to_what_was_live_then(api, reader):
    api.pin("1.0.0"), api.pin("1.0.1")
    viewer = reader("viewer")
    later, earlier = (link for link in viewer.get("/audit", type="pin.set").links if link.startswith("/live?at"))

    assert (f"{NAME} 1.0.0" in viewer.get(earlier).text, f"{NAME} 1.0.1" in viewer.get(later).text) == (True, True)
    assert "Nothing was live" in viewer.get("/live", at="7d").text
