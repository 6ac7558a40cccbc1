"""Tests the rollout page's explanation of a release."""

from math import inf

from tests.support.canaries import routed
from tests.support.incidents import GRADED, canary, grade, rolled_back, traffic
from tests.support.story import NAME
from tests.support.traffic import call, send

HTML = "<img src=x onerror=alert(1)><script>alert(1)</script>"


def test_the_page_counts_late_keys_and_shows_a_reply_of_html_as_text(api, reader):
    release, candidate = rolled_back(api, ticket=HTML, bad=f"{HTML}\x1b[2J", comment=HTML)
    send(api, call("late", version="1.0.1", release=release, step=0, error="<b>Timeout</b>"))

    page = reader("viewer").get(f"/releases/{release}")

    said = (f"{len(candidate) + 1} keys saw 1.0.1", f"{HTML}‹U+001B›[2J", "Typical of 1.0.0", "<b>Timeout</b> 1")
    assert [words for words in said if words not in page.text] == []
    assert [markup for markup in ("<img src=x", "<script>alert", "<b>") if markup in page.response.text] == []
    assert HTML not in reader(api.token("tester", "viewer", env="dev")).get(f"/releases/{release}").text


def test_polling_reuses_a_scan_and_still_drops_an_erased_key_at_once(api, reader, monkeypatch):
    monkeypatch.setattr("application.why.PAUSE_RATIO", inf)
    release, viewer = canary(api, "one_label", GRADED), reader("viewer")
    candidate, _ = traffic(api)
    grade(api, candidate[:1], 0, comment="A private remark.")
    before = viewer.get(f"/releases/{release}").text

    api.post("/v1/erasures", {"key_hash": candidate[0]["key_hash"]})

    after = viewer.get(f"/releases/{release}").text
    assert ("A private remark." in before, "A private remark." in after) == (True, False)
    assert f"Got 1.0.1 {len(candidate)} keys" in after


def test_a_reply_of_a_megabyte_does_not_fill_the_page(api, reader):
    release = canary(api, "one_label", GRADED)
    (failed, *_) = (each for each in routed(api, 20) if each["version"] == "1.0.1")
    send(api, failed)
    capture = {"call": failed["id"], "prompt": NAME, "version": "1.0.1", "output": "long " * 200_000}
    api.post("/v1/captures", {"captures": [capture]}, "app")
    grade(api, [failed], 0)

    text = reader("viewer").get(f"/releases/{release}").text

    assert "cut short" in text
    assert len(text) < 10_000
