"""Tests which approvers and tags bind a release or a variant."""

import pytest

from domain.common.errors import Conflict, SelfApproval
from domain.lifecycle import commands, events
from domain.lifecycle.evolve import evolve
from domain.lifecycle.state import SuiteRef
from domain.lifecycle.status_text import approvals_missing
from tests.support.experiments import Trial
from tests.support.story import SUITE, Story

NEW = "1.0.2"
BARS = {
    "published on their behalf": ({"on_behalf_of": "legal"}, None, {}),
    "started on their behalf": ({}, None, {"on_behalf_of": "legal"}),
    "starter": ({}, None, {"by": "legal"}),
    "suite changer": ({}, "legal", {}),
}


def pin(story, version, **about):
    story.publish(version, **about)
    return story.do(commands.SetPin, "admin", env="prod", version=version, reason="to set the scene")


def with_legal_barred(story, bar):
    publishing, suite_changer, starting = BARS[bar]
    pin(story, "1.0.1", approvers=["legal"]).publish(NEW, **publishing)
    if suite_changer:
        story.publish(NEW, by=suite_changer, suite=SuiteRef(hash="b" * 64, cases=2))
    return starting


@pytest.mark.parametrize("bar", BARS)
@pytest.mark.parametrize("order", [("legal", "reviewer"), ("reviewer", "legal")])
def test_a_named_approver_who_is_barred_must_approve_and_adds_nothing_to_the_count(bar, order):
    story = Story()
    story.in_review(NEW, **with_legal_barred(story, bar))
    assert story.release.terms.approvals_needed == 2
    assert approvals_missing(story.release).endswith("legal (which adds nothing to the count)")
    assert story.approve(order[0]).advance().release.state == "review"
    assert story.approve(order[1]).advance().release.state == "staging"


@pytest.mark.parametrize("bar", BARS)
@pytest.mark.parametrize("order", [("legal", "reviewer"), ("reviewer", "legal")])
def test_the_same_holds_for_a_variant(bar, order):
    trial = Trial()
    starting = with_legal_barred(trial, bar)
    design, trial.experiment_id = Trial().begin(NEW).experiment.design, "exp_1"
    trial.do(commands.StartExperiment, versions=(NEW,), design=design, **starting).gate(NEW).move_on()
    assert trial.accept(by=order[0]).move_on().variants == {}
    assert trial.accept(by=order[1]).move_on().variants == {NEW: 50}


def test_a_retry_on_behalf_of_the_approver_who_rejected_still_waits_for_them():
    story = pin(Story(), "1.0.0", approvers=["legal"]).in_review(NEW).do(commands.Reject, "legal")
    story.in_review(NEW, retry_of=story.id, on_behalf_of="legal").approve().advance()
    assert (story.release.state, story.release.missing_approvers) == ("review", ["legal"])


def test_a_barred_approver_whose_name_is_waived_cannot_approve():
    story = Story()
    story.in_review(NEW, **with_legal_barred(story, "starter"))
    with pytest.raises(SelfApproval):
        story.do(commands.WaiveApprover, "admin", approver="legal", reason="on leave").approve("legal")


def test_a_release_that_0_1_0_started_keeps_terms_that_dropped_a_barred_name():
    story = pin(Story(), "1.0.0", approvers=["legal"]).publish(NEW)
    before, started = story.state, story.start(NEW, on_behalf_of="legal").log[-1]
    frozen = started.event.but(terms=started.event.terms.but(approvers=()))
    story.state = evolve(before, started._replace(event=frozen))
    story.advance().do(commands.ConcludeGate, gate=Story().in_review(NEW).release.gate).advance()
    with pytest.raises(SelfApproval):
        story.approve("legal")
    assert story.approve().advance().advance().release.state == "canary"


def test_a_waived_name_or_tag_is_not_asked_for_again_on_the_way_to_prod():
    story = pin(Story(), "1.0.0", approvers=["legal"], must_pass=["safety"]).publish(NEW)
    story.in_review(NEW, by="admin", waived_tags=("safety",), reason="the cases moved")
    assert story.log[-4].event.override
    story.do(commands.WaiveApprover, "admin", approver="legal", reason="on leave")
    assert story.approve().advance().advance().release.state == "canary"


def test_a_rollback_removes_no_name_or_tag_and_an_approved_release_does():
    story = pin(pin(Story(), "1.0.0"), "1.0.1", approvers=["legal"], must_pass=["safety"]).do(commands.RollBack)
    frozen = story.in_review(NEW).release.terms
    assert (frozen.replaces, frozen.approvers, frozen.must_pass) == ("1.0.0", ("legal",), ("safety",))
    story.approve("legal").advance().do(commands.Promote, "admin", full=True, reason="to set the scene")
    assert story.start("1.0.3").release.terms.approvers == ()


@pytest.mark.parametrize(
    ("version", "about", "reason"),
    [
        ("1.0.1", {"approvers": ["legal"]}, "replacing 1.0.1 now takes the approval of legal"),
        ("1.0.1", {"must_pass": ["safety"]}, 'replacing 1.0.1 now takes the must_pass tag "safety"'),
        ("2.0.0", {}, "prod serves 2.0.0 and no 1.x version"),
    ],
)
def test_a_release_is_blocked_if_prod_has_come_to_require_more_than_it_met(version, about, reason):
    story = pin(Story().in_staging(NEW), version, **about)
    with pytest.raises(Conflict, match=reason):
        story.do(commands.Promote, "admin", full=True, reason="in a hurry")
    assert (story.advance().release.state, story.serves()) == ("blocked", version)
    assert reason in story.release.reason


def test_a_release_that_a_rollback_makes_major_needs_the_approvals_of_a_major():
    story = Story(review={"approvals_for_major": 2}).in_prod("1.0.0", "2.0.0").in_staging("2.0.1")
    assert story.do(commands.RollBack).advance().release.reason.endswith("now takes 2 approvals")


def test_a_release_goes_on_over_another_stable_that_requires_nothing_more():
    assert Story().in_prod("1.0.0", "1.0.1").in_staging(NEW).do(commands.RollBack).advance().release.state == "canary"


@pytest.mark.parametrize("version", ["0.9.0", "2.0.0"])
def test_a_lower_major_that_prod_has_never_served_takes_no_release_or_variant(version):
    trial = Trial().in_prod("3.0.0")
    for attempt in (trial.start, trial.begin):
        with pytest.raises(Conflict, match=rf"prod serves 3\.0\.0 and no {version[0]}\.x version"):
            attempt(version)


def with_a_lower_major_from_0_1_0():
    story = Story().in_prod("1.0.0").publish("0.9.0", suite=SUITE)
    about = {"release": "rel_old", "version": "0.9.0"}
    started = events.ReleaseStarted(**about, terms=story.release.terms)
    for event in (started, events.StagingStarted(**about), events.ReleasePromoted(**about)):
        story.state = evolve(story.state, events.Entry(event, "author", story.now))
    return story


@pytest.mark.parametrize("fixes", [(), ("0.9.1",)])
@pytest.mark.parametrize(("to", "refusal"), [(None, "no earlier version"), ("0.9.0", "released below a higher one")])
def test_no_rollback_lands_on_a_lower_major_that_0_1_0_let_in(fixes, to, refusal):
    story = with_a_lower_major_from_0_1_0().in_prod(*fixes)
    with pytest.raises(Conflict, match=refusal):
        story.do(commands.RollBack, to=to)
    assert story.serves(major=0) == ("0.9.0", *fixes)[-1]


def test_a_rollback_onto_an_experiments_control_stops_the_experiment():
    trial = Trial().in_prod("2.0.0").live("1.0.1").do(commands.RollBack, expected="2.0.0")
    assert (trial.serves(), trial.variants) == ("1.0.0", {})
