"""Tests an experiment's lifecycle through `decide` and `evolve`."""

import pytest

from domain.common.errors import Conflict, Invalid, NotFound, SelfApproval
from domain.common.names import WORKFLOW
from domain.evals.gate import GateVerdict
from domain.lifecycle import commands
from domain.rollout.canary_verdicts import CanaryAnalysis
from domain.rollout.experiment_design import Results
from domain.webhooks.notices import notices
from tests.support.experiments import Trial
from tests.support.story import NAME, Story

A, B = "1.0.1", "1.0.2"
FAILED = GateVerdict(verdict="fail", total=1, failed=1, summary="0 of 1 case passed")
BREACH = CanaryAnalysis(step=0, verdict="breach", summary="error 50% against stable's 1%")


def found(winner=None, breached=None):
    arms = [{"version": breached, "weight": 1, "keys": 1, "calls": 1, "metrics": {}, "guards": BREACH}]
    answer = "winner" if winner else "no_difference"
    return Results(answer=answer, summary=answer, winner=winner, threshold=0.025, arms=arms if breached else ())


def apply_analysis(trial, **findings):
    return trial.do(commands.ApplyExperimentAnalysis, WORKFLOW, results=found(**findings))


def release_winner(trial, winner):
    return trial.do(commands.ReleaseWinner, results=found(winner), release="rel_won")


def test_no_variant_has_traffic_until_each_has_passed_the_gate_and_review():
    trial = Trial().begin(A, B).gate(A)
    assert trial.move_on().types == []
    assert trial.gate(B).move_on().accept(A).move_on().variants == {}
    assert trial.state.version(A).ever_served_in == ()

    assert trial.accept(B).move_on().variants == {A: 33.33, B: 33.33}
    assert trial.state.version(A).ever_served_in == ("prod",)


def test_a_variant_is_approved_only_in_review():
    with pytest.raises(Conflict, match="in the state eval"):
        Trial().begin(A).accept(A)


@pytest.mark.parametrize("actor", ["author", "starter"])
def test_neither_the_author_nor_the_starter_approves_a_variant(actor):
    with pytest.raises(SelfApproval):
        Trial().gated(A, by="starter").accept(by=actor)


def test_a_variant_needs_the_approvals_that_its_release_would():
    trial = Trial(review={"approvals_for_major": 2}).gated("2.0.0").accept().accept()
    assert trial.move_on().variants == {}
    assert trial.accept(by="second").move_on().variants == {"2.0.0": 50}


def test_a_named_approver_holds_a_variant_until_an_admin_waives_them():
    trial = Trial().publish(A, approvers=["legal"]).gated(A).accept()
    assert trial.move_on().variants == {}
    trial.do(commands.WaiveVariantApprover, "admin", approver="legal", reason="on leave")
    assert trial.events[0].override
    assert trial.move_on().variants == {A: 50}


@pytest.mark.parametrize(("version", "refusal"), [(None, Invalid), ("1.0.0", NotFound)])
def test_an_approval_names_one_of_the_variants(version, refusal):
    with pytest.raises(refusal, match=f"{A}, {B}"):
        Trial().gated(A, B).accept(version)


def test_a_variant_that_fails_the_gate_leaves_its_share_to_the_control():
    trial = Trial().begin(A, B, weights=(10, 20)).gate(A, FAILED).gate(B).move_on()
    with pytest.raises(Conflict, match="It was blocked: the gate failed"):
        trial.accept(A)
    assert (trial.accept().move_on().variants, trial.experiment.control_weight) == ({B: 20}, 80)


def test_an_experiment_ends_with_its_last_variant():
    trial = Trial().gated(A).do(commands.RejectVariant, "reviewer", reason="too curt")
    assert trial.experiment.reason == f"no variant is left; {A} was rejected: too curt"
    assert not trial.experiment.needs_a_workflow


def test_when_review_expires_the_approved_variants_go_live_without_the_rest():
    trial = Trial().gated(A, B).accept(A).after(days=7)
    with pytest.raises(Conflict, match="expired"):
        trial.accept(B)
    assert trial.move_on().types == ["variant.expired", "experiment.went_live"]
    assert list(trial.variants) == [A]


def test_a_review_that_nobody_answers_ends_the_experiment():
    assert Trial().gated(A).after(days=7).move_on().types == ["variant.expired", "experiment.stopped"]


@pytest.mark.parametrize(
    ("versions", "options", "problem"),
    [
        ((A,), {"weights": (51,)}, "leave the control 49%"),
        ((A, B), {"weights": (70,)}, "leave the control 0%"),
        ((A,), {"weights": (0,)}, "above 0"),
        ((A, B), {"weights": (1, 2, 3)}, "one for each of the 2"),
        ((A, A), {}, "named twice"),
        (("1.0.0",), {}, "so it is the control"),
        (("0.9.0",), {}, r"no 0\.x version"),
        ((A,), {"metric": "thumb_up"}, 'Did you mean "thumbs_up"'),
        ((A,), {"guards": [{"metric": "stars", "limit": 9}]}, "outside the range"),
    ],
)
def test_a_design_that_cannot_work_is_refused(versions, options, problem):
    with pytest.raises((Invalid, Conflict), match=problem):
        Trial().begin(*versions, **options)


def test_variants_on_different_major_lines_have_no_one_control():
    with pytest.raises(Conflict, match="different major lines"):
        Trial().in_prod("2.0.0").begin(A, "2.0.1")


def test_a_version_that_could_not_be_released_is_no_variant():
    with pytest.raises(Conflict, match="has no suite"):
        Trial().publish(A, suite=None).begin(A)


def test_the_policys_guards_run_whatever_the_experiment_names():
    guards = Trial().begin(A, guards=[{"metric": "cost"}]).experiment.design.guards
    assert [guard.metric for guard in guards] == ["error", "invalid_output", "refusal", "cost"]


def test_a_prompt_has_one_canary_or_one_experiment_at_a_time():
    with pytest.raises(Conflict, match="has a canary"):
        Trial().in_canary(A).begin(B)
    with pytest.raises(Conflict, match="already has an experiment"):
        Trial().begin(A).begin(B)


@pytest.mark.parametrize("stage", [Trial.begin, Trial.gated, Trial.live])
def test_a_release_waits_in_staging_until_the_experiment_ends(stage):
    trial = stage(Trial(), A).in_staging(B)
    assert trial.advance().types == []
    assert trial.stop().advance().types == ["canary.step_started"]


@pytest.mark.parametrize("full", [False, True])
def test_not_even_an_admin_promotes_under_an_experiment(full):
    with pytest.raises(Conflict, match="experiment stop"):
        Trial().live(A).in_staging(B).do(commands.Promote, "admin", full=full, reason="hurry")


def test_prod_cannot_be_pinned_under_an_experiment_though_staging_can():
    trial = Trial().live(A)
    with pytest.raises(Conflict, match="experiment stop"):
        trial.do(commands.SetPin, "admin", env="prod", version=A, reason="hurry")
    assert trial.do(commands.SetPin, "admin", env="staging", version=A, reason="to try").serves("staging") == A


def test_a_rollback_withdraws_the_variants_and_stable_stays():
    trial = Trial().in_prod(A).live(B).do(commands.RollBack)
    assert (trial.types, trial.serves(), trial.variants) == (["experiment.stopped"], A, {})


def test_a_rollback_from_a_variant_withdraws_only_that_one():
    trial = Trial().live(A, B).do(commands.RollBack, expected=A)
    assert list(trial.variants) == [B]
    with pytest.raises(Conflict, match="Nothing was changed"):
        trial.do(commands.RollBack, expected=A)


@pytest.mark.parametrize("intent", [{"expected": A}, {"to": "1.0.0"}])
def test_a_rollback_that_names_stable_moves_it_and_ends_the_experiment(intent):
    trial = Trial().in_prod(A).live(B).do(commands.RollBack, **intent)
    assert (trial.serves(), trial.variants) == ("1.0.0", {})
    assert trial.experiment.reason == f"its control, {A}, was rolled back"


def test_a_rollback_before_the_variants_are_live_moves_stable_and_ends_the_experiment():
    trial = Trial().in_prod(A).gated(B).do(commands.RollBack)
    assert (trial.serves(), trial.experiment.state) == ("1.0.0", "stopped")


def test_a_rollback_of_another_line_leaves_the_experiment_running():
    trial = Trial().in_prod(A, "2.0.0").live("2.0.1").do(commands.RollBack, major=1)
    assert (trial.serves(major=1), trial.variants) == ("1.0.0", {"2.0.1": 50})


def test_a_watch_that_rolls_the_control_back_ends_the_experiment():
    trial = Trial(canary={"watch": "1h", "guards": [{"metric": "error", "limit": 0.2}]}).in_prod(A).live(B)
    trial.do(commands.ApplyWatchAnalysis, WORKFLOW, analysis=BREACH)
    assert (trial.serves(), trial.variants, trial.experiment.state) == ("1.0.0", {}, "stopped")


def test_a_manual_rollback_right_after_a_guards_withdrawal_does_not_remove_the_control():
    trial = apply_analysis(Trial().in_prod(A).live(B), breached=B).after(seconds=1)
    with pytest.raises(Conflict, match=f"--from {A}"):
        trial.do(commands.RollBack)


@pytest.mark.parametrize("stage", [Trial.begin, Trial.gated, Trial.live])
def test_deprecating_a_variant_withdraws_it(stage):
    trial = stage(Trial(), A, B).do(commands.Deprecate, version=A, reason="rude")
    assert (trial.types, A in trial.variants) == (["variant.withdrawn", "version.deprecated"], False)
    assert trial.experiment.variants[0].reason == "the version was deprecated: rude"
    assert trial.do(commands.Deprecate, version=B, reason="rude").experiment.state == "stopped"


def test_the_control_cannot_be_deprecated():
    with pytest.raises(Conflict, match="serves it"):
        Trial().live(A).do(commands.Deprecate, version="1.0.0", reason="old")


def test_a_breach_withdraws_its_variant_once_and_the_others_go_on():
    trial = apply_analysis(Trial().live(A, B), breached=A)
    assert (list(trial.variants), trial.experiment.variants[0].look) == ([B], BREACH)
    assert apply_analysis(trial, breached=A).types == []


def test_an_old_stable_that_breaches_as_a_variant_is_no_rollback_target():
    trial = apply_analysis(Trial().in_prod(A, B).live(A), breached=A)
    assert trial.do(commands.RollBack, expected=B).serves() == "1.0.0"


def test_a_winner_is_announced_once_and_the_experiment_goes_on():
    trial = apply_analysis(Trial().live(A), winner=A)
    assert (trial.types, trial.variants) == (["experiment.winner_found"], {A: 50})
    assert apply_analysis(trial, winner=A).types == []


def test_at_the_longest_duration_every_key_goes_back_to_the_control():
    trial = Trial().live(A, max_duration="2d").after(hours=47)
    assert trial.move_on().variants == {A: 50}
    assert (trial.after(hours=1).move_on().variants, trial.experiment.state) == ({}, "finished")


def test_a_stop_is_final_and_may_be_repeated():
    trial = Trial().gated(A).accept().stop()
    with pytest.raises(Conflict):
        trial.do(commands.AdvanceExperiment, WORKFLOW, leaving="review")
    assert trial.stop().types == []


def test_results_that_are_logged_late_leave_the_next_experiment_alone():
    trial = Trial().live(A).stop()
    first = trial.experiment_id
    trial.live(B).do(commands.ConcludeExperiment, WORKFLOW, experiment=first, results=found())
    assert (trial.variants, trial.state.open_experiment) == ({B: 50}, trial.experiment_id)
    assert trial.do(commands.ConcludeExperiment, WORKFLOW, experiment=first, results=found(A)).types == []


def test_one_command_ends_it_and_starts_an_ordinary_release_of_the_winner():
    trial = release_winner(Trial().live(A, B), B)
    assert trial.types == ["experiment.stopped", "experiment.concluded", "release.started"]
    release = trial.state.release("rel_won")
    assert (release.version, release.state, release.missing_approvals, trial.variants) == (B, "draft", 1, {})


@pytest.mark.parametrize("winner", [None, "1.0.0", A])
def test_only_a_winning_variant_that_was_not_dropped_is_released(winner):
    with pytest.raises(Conflict, match="can be released as its winner"):
        release_winner(apply_analysis(Trial().live(A, B), breached=A), winner)


def test_an_open_release_blocks_releasing_the_winner():
    with pytest.raises(Conflict, match="already has an open release"):
        release_winner(Trial().live(A).start(B), A)


def test_reviewers_are_told_of_each_variant_that_waits():
    told = [n.data["summary"] for n in notices(1, NAME, Trial().gated(A, B).log[-1]) if n.type == "review.needed"]
    assert told == [f"{NAME} {version}: needs 1 approval as a variant" for version in (A, B)]


def test_a_prompt_that_is_not_in_prod_has_no_control():
    story = Story().publish(A)
    design = Trial().begin(A).experiment.design
    with pytest.raises(Conflict, match="Release one first"):
        story.do(commands.StartExperiment, experiment="exp_1", versions=(A,), design=design)
