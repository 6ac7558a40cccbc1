"""Tests what the pages say of a named approver who contributed to the release."""

from tests.api.web.people import in_review
from tests.support.story import NAME


def test_a_barred_named_approver_is_asked_to_approve_and_is_not_counted(api, reader):
    token = api.token("legal", "reviewer")
    api.publish("0.1.0", by=token)  # so legal last changed the suite
    release, legal = in_review(api, approvers=["legal"]), reader(token)
    review = f"/releases/{release}/review"

    assert "Nothing waits for you" not in legal.get("/").text
    assert "legal must still approve. That adds nothing to the count" in legal.get(review).text
    assert "Needs 1 more approval" in legal.get(review).text

    page = legal.submit(review, f"/releases/{release}/approve")
    assert "0 of 1" in page.text
    assert "This meets the name and adds nothing to the count, since legal last changed its suite" in page.text
    assert "Nothing waits for you" in legal.get("/").text
    assert (api.status(NAME)["waiting_for"], api.status(NAME)["missing_approvers"]) == ("1 approval", [])


def test_status_says_whose_token_must_approve(api, cli):
    in_review(api, approvers=["legal"])

    assert f"promptramp approve {NAME}, with the token of legal" in cli("status", NAME).out
