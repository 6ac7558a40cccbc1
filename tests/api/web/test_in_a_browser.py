"""Tests the pages in real Chromium against the real service."""

import re
from urllib.parse import quote

from playwright.sync_api import expect

from tests.api.web.people import in_review
from tests.support import experiments
from tests.support.canaries import failing, report, routed, start_canary
from tests.support.story import NAME, content

MARKUP = (
    """"'></textarea></title><img id=planted src=x onerror="planted=1"><script>planted=1</script><b id=planted>&amp;"""
)
PHONE = {"width": 360, "height": 740}
NAMELESS_CONTROLS = """[...document.querySelectorAll("button, select, textarea, input:not([type=hidden], [hidden])")]
    .filter(c => !c.labels.length && !c.ariaLabel && !(c.tagName == "BUTTON" && c.textContent.trim()))
    .map(c => c.outerHTML)"""


def shown_as_text(page):
    """Whether the page shows the markup. It fails if any of it became part of the page."""
    assert page.evaluate("!window.planted && !document.querySelector('[id=planted], body script')"), page.url
    return MARKUP in page.text_content("main")


def tab_to(page, label):
    for _ in range(30):
        page.keyboard.press("Tab")
        if page.evaluate("document.activeElement.textContent") == label:
            return
    raise AssertionError(f"Tab never reaches {label}")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def every_page(page):
    """Follows every link from the home page, and opens one address of each kind for each prompt and release."""
    waiting, seen = ["/"], {"/"}
    while waiting:
        assert page.goto(waiting.pop()).ok, page.url
        yield page.url
        for link in page.eval_on_selector_all("a[href^='/']", "links => links.map(a => a.getAttribute('href'))"):
            if (kind := re.split("[?#@]", link)[0]) not in seen and not kind.endswith(".csv"):
                seen.add(kind)
                waiting.append(link.partition("#")[0])


def test_one_person_edits_and_releases_another_approves_and_the_first_watches_it_roll_back(service, person):
    service.policy(canary={"steps": [50], "step_duration": "1h", "min_keys": 20})
    service.pin("1.0.0", body=content("Name the queue."))
    author, reviewer = person("author"), person("reviewer")

    author.get_by_role("link", name=NAME).click()
    author.get_by_role("link", name="Edit from 1.0.0").click()
    author.get_by_label("Message 1", exact=True).fill("Name the best queue.")
    expect(author.locator("#findings")).to_contain_text("Becomes 1.0.1 patch")
    press(author, "Try it on the suite")
    expect(author.locator("#tried")).to_contain_text("It passed. 1 of 1 case passed.")
    author.get_by_label("Changelog").fill("Ask for the best.")
    press(author, "Publish and release")
    expect(author.locator("#standing")).to_contain_text("Waiting for 1 approval")
    author.evaluate("window.neverReloaded = true")

    reviewer.reload()
    reviewer.get_by_role("link", name=f"{NAME} 1.0.1").click()
    expect(reviewer.locator(".prompt ins")).to_have_text("best")
    reviewer.get_by_label("Comment").fill("Reads well.")
    press(reviewer, "Approve")

    expect(author.locator("[aria-current=step]")).to_contain_text("50%, step 1 of 1")
    report(service, "calls", calls := routed(service, error=failing))
    expect(author.locator("#standing")).to_contain_text("Rolled back automatically at 50%")
    expect(author.locator("#standing")).to_contain_text(f"{sum(c['version'] == '1.0.1' for c in calls)} keys saw 1.0.1")
    expect(author.locator(".guard").first.locator(".legend")).to_have_text(re.compile("Candidate.*Stable.*95%", re.S))
    assert author.evaluate("window.neverReloaded")
    assert (service.serves()["version"], service.serves()["candidate"]) == ("1.0.0", None)


def test_markup_in_every_field_is_shown_as_text(service, person, model):
    model.other_models.add(f"claude-{MARKUP}")
    model.answer = lambda request: f"{MARKUP} {'new' if 'new' in request['system'] else 'old'}"
    service.policy(gate={"min_pass_rate": 0, "judge_model": MARKUP}, canary={"steps": [50], "step_duration": "1h"})
    about = dict.fromkeys(("description", "changelog", "owner", "written_by"), MARKUP) | {"tags": [MARKUP]}

    def version(word):
        variable = {"name": "v", "default": MARKUP, "choices": [MARKUP], "description": MARKUP}
        extras = {
            "tools": [{"name": "t", "description": MARKUP}],
            "parameters": {MARKUP: MARKUP},
            "model": f"claude-{MARKUP}",
        }
        body = content(
            f"{word} {MARKUP} {{{{ v }}}}",
            variables=[variable],
            examples=[{"input": MARKUP, "output": word + MARKUP}],
            **extras,
        )
        case = {"input": MARKUP, "vars": {MARKUP: MARKUP}, "tags": [MARKUP], "checks": [{"contains": f"{MARKUP} old"}]}
        return {"body": body, "suite": {"cases": [case | {"id": MARKUP}, case | {"id": word + MARKUP}]}, **about}

    service.pin("1.0.0", **version("old"))
    release = service.until(service.release("1.0.1", **version("new")), "review")["id"]
    page = person("reviewer", refusals=[422])
    page.goto(f"/releases/{release}/review")
    page.get_by_label("Comment").fill(MARKUP)
    press(page, "Approve")
    service.until(release, "canary")
    service.act(release, "pause", reason=MARKUP)
    page.goto(f"/releases/{release}")
    assert shown_as_text(page)
    service.act(release, "abort", reason=MARKUP)
    trial = service.post(
        "/v1/experiments", {"variants": [f"{NAME}@1.0.1"], "metric": "error", "reason": MARKUP}, "author"
    )
    experiments.until(service, "review")
    service.post(f"/v1/experiments/{trial['id']}/reject", {"reason": MARKUP})

    visited = {url: shown_as_text(page) for url in every_page(page)}
    assert all(visited[f"{service.url}{path}"] for path in ("/", f"/releases/{release}", f"/releases/{release}/review"))
    assert sum(visited.values()) >= 10

    page.goto(f"/edit/{NAME}@1.0.1")
    expect(page.get_by_label("Message 1", exact=True)).to_have_value(f"new {MARKUP} {{{{ v }}}}")
    press(page, "Try it on the suite")
    expect(page.locator("#tried")).to_contain_text(f"{MARKUP} new")
    assert shown_as_text(page)
    for field in page.locator("#editor :is(textarea, input:not([type]))").all():
        field.fill(MARKUP)
    with page.expect_navigation():
        press(page, "Publish")
    assert shown_as_text(page)


def test_markup_in_an_address_is_shown_as_text(api, person):
    api.publish()
    page, query = person("viewer", refusals=[422]), quote(MARKUP, safe="")
    fields = {"/": "q", "/audit": "prompt actor type since until", "/live": "at prompt after", "/sign-in": "next"}
    for path, names in fields.items():
        page.goto(f"{path}?" + "&".join(f"{name}={query}" for name in names.split()))
        shown_as_text(page)
        expect(page.locator(f"[name={names.split()[0]}]")).to_have_value(MARKUP)


def test_the_editor_checks_a_draft_while_it_is_typed(api, person):
    api.publish(body=content("Name the queue."))
    page = person("author", refusals=[422])
    page.goto(f"/edit/{NAME}@latest")

    page.get_by_label("Message 1", exact=True).fill("Be {{ tone }}.")
    expect(page.locator("#findings")).to_contain_text('Message 1, line 1: the template uses "tone"')
    press(page, "Add a variable")
    expect(page.get_by_label("Name of variable 1")).to_be_focused()
    page.keyboard.type("tone")
    expect(page.locator("#findings")).to_contain_text("Becomes 2.0.0 major")
    page.get_by_label("A sample for tone").fill("brief")
    expect(page.locator("#rendered")).to_contain_text("Be brief.")

    press(page, "Publish")
    expect(page.get_by_role("alert")).to_be_focused()
    expect(page.get_by_label("Message 1", exact=True)).to_have_value("Be {{ tone }}.")


def test_a_draft_outlasts_signing_in_again_in_another_tab(api, person):
    api.publish()
    page = person("author", refusals=[403])
    page.goto(f"/edit/{NAME}@latest")
    page.get_by_label("Changelog").fill("Shorter.")

    page.context.request.post("/sign-in", form={"token": api.token("writer", "author")})
    page.get_by_label("Message 1", exact=True).fill("Kept.")
    expect(page.locator("#who")).to_contain_text("writer")
    press(page, "Publish")

    expect(page.locator("main")).to_contain_text("Published by writer")


def test_a_page_that_updates_keeps_a_half_written_comment(api, person):
    api.policy(review={"approvals": 2})
    page = person("reviewer")
    page.goto(f"/releases/{in_review(api)}/review")
    page.get_by_label("Comment").fill("Half a thou")

    api.act(NAME, "approve", "admin")
    expect(page.locator("#approvals")).to_contain_text("admin approved")
    page.keyboard.type("ght")
    expect(page.get_by_label("Comment")).to_have_value("Half a thought")


def test_a_canary_is_paused_resumed_and_aborted_by_keyboard_alone(service, person):
    page = person("reviewer")
    page.goto(f"/releases/{start_canary(service)}")

    for verb, said in (
        ("Pause", "Paused: pause it"),
        ("Resume", "Waiting for"),
        ("Abort", "Aborted by reviewer at 50%"),
    ):
        tab_to(page, verb)
        page.keyboard.press("Enter")
        page.keyboard.press("Shift+Tab")
        page.keyboard.type(f"{verb.lower()} it")
        tab_to(page, f"{verb} the release")
        with page.expect_navigation():
            page.keyboard.press("Enter")
        expect(page.locator("#standing")).to_contain_text(said)
    assert [kind for kind in service.types() if kind.startswith("release.")][-3:] == [
        "release.paused",
        "release.resumed",
        "release.aborted",
    ]


def test_every_page_fits_a_phone_and_names_its_controls(service, person):
    name = "a-long-name-" * 8 + "x"
    service.pin(name=name, body=content("unbroken" * 40), description="unbroken" * 40)
    release = start_canary(service)
    report(service, "calls", routed(service, error=failing))
    service.until(release, "rolled_back")
    experiments.start(service, "1.0.2", "1.0.3")
    experiments.until(service, "running")
    experiments.use(service, {"1.0.2": 0.9})
    page = person("admin", viewport=PHONE)

    for url in every_page(page):
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"], url
        assert page.evaluate(NAMELESS_CONTROLS) == [], url
