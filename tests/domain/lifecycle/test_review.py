import pytest

from domain.common.errors import Conflict, Invalid, SelfApproval
from domain.lifecycle import commands
from domain.lifecycle.state import SuiteRef
from tests.support.story import SUITE, Story

OTHER_SUITE = SuiteRef(hash="b" * 64, cases=2)


def test_a_release_waits_in_review_until_it_is_approved():
    story = Story().in_review("1.0.0")
    assert story.advance().events == []
    assert story.approve().advance().release.state == "staging"


def test_an_approval_names_the_hashes_that_it_covers():
    story = Story().in_review("1.0.0").approve()
    (approval,) = story.events
    assert (approval.version_hash, approval.suite_hash) == (story.state.version("1.0.0").hash, SUITE.hash)


@pytest.mark.parametrize(
    ("actor", "why"),
    [
        ("author", "is its author"),
        ("starter", "started the release"),
        ("tester", "last changed its suite"),
        ("writer", "published on their behalf"),
        ("merger", "started on their behalf"),
    ],
)
def test_nobody_who_contributed_to_a_release_can_approve_it(actor, why):
    story = Story().publish("1.0.0", on_behalf_of="writer").publish("1.0.0", by="tester", suite=OTHER_SUITE)
    story.in_review("1.0.0", by="starter", on_behalf_of="merger")
    with pytest.raises(SelfApproval, match=why):
        story.approve(actor)


def test_whoever_changed_the_suite_stays_barred_when_another_carries_it_to_the_next_version():
    story = Story().publish("1.0.0", by="tester").publish("1.0.1", by="author").in_review("1.0.1")
    with pytest.raises(SelfApproval):
        story.approve("tester")


def test_one_reviewer_approving_twice_counts_once():
    story = Story(review={"approvals": 2}).in_review("1.0.0").approve().approve()
    assert story.advance().release.state == "review"
    assert story.approve("second-reviewer").advance().release.state == "staging"


def test_a_retried_release_needs_its_own_approvals():
    story = Story().in_review("1.0.0").approve().do(commands.Abort)
    assert story.in_review("1.0.0", retry_of=story.id).advance().release.state == "review"


def test_a_suite_edited_after_the_gate_is_not_covered_by_the_release():
    story = Story().in_review("1.0.0").publish("1.0.0", suite=OTHER_SUITE).approve()
    assert story.events[0].suite_hash == story.release.terms.suite.hash == SUITE.hash


def test_a_release_keeps_the_policy_that_it_started_with():
    story = Story().in_review("1.0.0").policy(review={"approvals": 0})
    assert story.advance().release.state == "review"


def test_with_no_approval_required_the_log_says_so():
    story = Story(review={"approvals": 0}).in_review("1.0.0").advance()
    assert story.events[0].reason == "no approval was required"


def test_a_review_expires_at_its_deadline_and_not_before():
    story = Story().in_review("1.0.0").after(days=7, seconds=-1)
    assert story.advance().release.state == "review"
    assert story.after(seconds=1).advance().release.state == "expired"


def test_a_late_approval_is_refused_even_if_no_worker_has_noticed_the_expiry():
    with pytest.raises(Conflict, match="expired"):
        Story().in_review("1.0.0").after(days=7).approve()


def test_an_approval_in_time_counts_even_if_the_worker_is_late():
    assert Story().in_review("1.0.0").approve().after(days=30).advance().release.state == "staging"


@pytest.mark.parametrize("verb", [commands.Approve, commands.Reject])
def test_nothing_is_reviewed_before_the_gate_has_passed(verb):
    with pytest.raises(Conflict, match="in the state eval"):
        Story().start("1.0.0").advance().do(verb, "reviewer")


def test_a_rejection_ends_the_release_with_its_reason():
    release = Story().in_review("1.0.0").do(commands.Reject, "reviewer", reason="too curt").release
    assert (release.state, release.reason) == ("rejected", "too curt")


def test_waiving_a_named_approver_is_an_override_that_needs_a_reason_and_leaves_the_count():
    story = Story().publish("1.0.0", approvers=["legal"]).in_review("1.0.0")
    with pytest.raises(Invalid, match="reason"):
        story.do(commands.WaiveApprover, "admin", approver="legal")
    assert story.do(commands.WaiveApprover, "admin", approver="legal", reason="on leave").events[0].override
    assert story.advance().release.state == "review"
    assert story.approve().advance().release.state == "staging"
