"""Tests the pure rules for canary steps, operator actions, shadow runs and the watch."""

import pytest

from domain.common.errors import Conflict, Invalid
from domain.common.names import WORKFLOW
from domain.lifecycle import commands
from domain.lifecycle.commands import (
    Abort,
    ApplyCanaryAnalysis,
    ApplyWatchAnalysis,
    Pause,
    Promote,
    Resume,
    RollBack,
    SetPin,
)
from domain.lifecycle.status_text import StatusDetails, waiting_for, what_staging_does
from domain.rollout.canary_verdicts import CanaryAnalysis
from domain.rollout.shadow import ShadowVerdict
from tests.support.story import Story

WATCHED = {"steps": [50], "watch": "1h", "guards": [{"metric": "error", "limit": 0.2}]}


def canary(**policy):
    return Story(**policy).in_prod("1.0.0").in_canary("1.1.0")


def apply_analysis(story, verdict, step=None, kind=ApplyCanaryAnalysis, **fields):
    step = (story.release.step or 0) if step is None else step
    return story.do(
        kind, WORKFLOW, analysis=CanaryAnalysis(step=step, verdict=verdict, summary="the figures"), **fields
    )


def promote(story, **fields):
    return story.do(Promote, "admin", reason="it is urgent", **fields)


# Steps


def test_a_clear_step_advances_once_its_time_is_up():
    story = canary()

    assert apply_analysis(story.after(minutes=10, seconds=-1), "clear").events == []
    assert apply_analysis(story.after(seconds=1), "clear").release.weight == 25


def test_the_last_step_leads_to_prod():
    story = apply_analysis(canary(canary={"steps": [50]}).after(minutes=10), "clear")

    assert (story.release.state, story.serves(), story.state.pin("prod").candidate) == ("prod", "1.1.0", None)


def test_a_step_without_data_holds_and_pauses_at_its_deadline():
    story = canary()

    assert apply_analysis(story.after(hours=24, seconds=-1), "waiting").events == []
    assert apply_analysis(story.after(seconds=1), "waiting").release.reason == "not clear after 1d: the figures"
    assert (story.release.paused, story.release.weight) == (True, 5)


def test_an_analysis_of_an_earlier_step_can_roll_back_but_not_advance():
    story = promote(canary()).after(hours=1)

    assert apply_analysis(story, "clear", step=0).events == []
    assert apply_analysis(story, "breach", step=0).release.state == "rolled_back"


def test_an_inconclusive_step_is_logged_once_even_after_a_pause_for_data():
    story = apply_analysis(canary().after(days=1), "waiting").do(Resume, "reviewer")

    assert apply_analysis(story, "inconclusive").types == ["canary.judged"]
    assert apply_analysis(story, "inconclusive").types == []


def test_a_breach_while_paused_rolls_back():
    story = apply_analysis(canary().do(Pause), "breach")

    assert (story.release.state, story.release.paused) == ("rolled_back", False)
    assert (story.serves(), story.serves("staging"), story.state.pin("prod").candidate) == ("1.0.0", "1.0.0", None)


def test_there_is_one_candidate_at_a_time_and_the_next_inherits_no_progress():
    story = promote(promote(canary()))
    assert story.release.weight == 50

    with pytest.raises(Conflict, match="already has an open release"):
        story.start("1.2.0")
    story.do(Abort).in_canary("1.2.0")

    assert (story.release.weight, story.release.look) == (5, None)


# Operator actions


@pytest.mark.parametrize("reach", [Story.start, Story.in_review, Story.in_staging, Story.in_canary])
def test_any_open_release_can_be_paused_resumed_and_aborted(reach):
    story = reach(Story().in_prod("1.0.0"), "1.1.0")
    state = story.release.state

    assert story.do(Pause).after(days=30).advance().release.state == state
    assert story.do(Pause).events == []
    assert not story.do(Resume, "reviewer").release.paused
    assert story.do(Resume, "reviewer").events == []
    assert story.do(Abort).release.state == "aborted"
    assert (story.serves(), story.serves("staging")) == ("1.0.0", "1.0.0")


def test_a_paused_canary_does_not_advance():
    assert apply_analysis(canary().do(Pause).after(hours=1), "clear").events == []


def test_resuming_starts_the_deadline_again():
    story = apply_analysis(canary().after(days=1), "waiting").after(days=3).do(Resume, "reviewer")

    assert not apply_analysis(story.after(hours=23), "waiting").release.paused
    assert apply_analysis(story.after(hours=1), "waiting").release.paused


def test_promote_skips_the_soak_then_one_step_and_full_skips_the_rest():
    story = Story(staging={"soak": "1d"}).in_prod("1.0.0").in_staging("1.1.0")

    assert [promote(story).release.weight for _ in range(2)] == [5, 25]
    assert promote(story, full=True).serves() == "1.1.0"
    assert story.events[0].override


@pytest.mark.parametrize("reach", [Story.start, Story.in_review])
def test_promote_never_skips_eval_or_review(reach):
    with pytest.raises(Conflict, match="Cannot promote"):
        promote(reach(Story(), "1.0.0"), full=True)


def test_promote_needs_a_reason_and_a_release_that_is_not_paused():
    with pytest.raises(Invalid, match="needs a reason"):
        canary().do(Promote, "admin")
    with pytest.raises(Conflict, match="Resume it"):
        promote(canary().do(Pause))


def test_an_abort_as_the_last_step_ends_either_wins_or_is_refused():
    aborted, promoted = (canary(canary={"steps": [50]}).after(hours=1) for _ in range(2))

    with pytest.raises(Conflict):
        apply_analysis(aborted.do(Abort), "clear")
    with pytest.raises(Conflict, match="promptramp rollback"):
        apply_analysis(promoted, "clear").do(Abort)

    assert (aborted.serves(), promoted.serves()) == ("1.0.0", "1.1.0")


def test_a_retry_follows_an_early_ending_with_todays_policy_and_its_own_starter():
    story = canary()
    with pytest.raises(Conflict, match="Cannot retry"):
        story.start("1.1.0", retry_of=story.id)

    story.do(Abort).policy(review={"approvals": 2}).start("1.1.0", by="operator", retry_of=story.id)

    assert (story.release.missing_approvals, story.release.started_by) == (2, "operator")


# Shadow runs


def staged(**shadow):
    return Story(capture={"rate": 0.1}, staging={"shadow": shadow}).in_prod("1.0.0").in_staging("1.1.0")


def conclude(story, verdict):
    shadow = ShadowVerdict(verdict=verdict, inputs=20, spent=0, comparisons=(), summary="the figures")
    return story.do(commands.ConcludeShadow, WORKFLOW, shadow=shadow)


def test_staging_waits_for_the_shadow_run():
    story = staged()

    assert story.advance().events == []
    assert conclude(story, "pass").advance().release.state == "canary"


@pytest.mark.parametrize(("verdict", "how"), [("fail", "failed"), ("error", "errored")])
def test_a_shadow_run_that_does_not_pass_blocks_unless_told_not_to(verdict, how):
    story = conclude(staged(), verdict)

    assert (story.release.reason, story.serves("staging")) == (f"the shadow run {how}: the figures", "1.0.0")
    assert conclude(staged(blocks=False), verdict).advance().release.state == "canary"


def test_a_shadow_run_without_inputs_says_so_and_pauses_at_the_deadline():
    story = staged()

    assert "needs 20 inputs that it can render; prod has captured 3" in waiting_for(
        story.release, story.now, StatusDetails(captured=3)
    )
    assert story.after(days=1).advance().release.reason.startswith("no shadow run after 1d")


def test_with_capture_off_staging_is_a_soak_and_says_so():
    story = Story(staging={"soak": "1h"}).in_prod("1.0.0").in_staging("1.1.0")

    assert what_staging_does(story.release) == "a soak of 1h, and no shadow run, since capture is off"
    assert story.after(hours=1).advance().release.state == "canary"


def test_a_first_release_has_no_shadow_run():
    assert Story(capture={"rate": 1}).in_staging("1.0.0").advance().release.state == "prod"


# The watch


def watched():
    return Story(canary=WATCHED).in_prod("1.0.0", "1.1.0")


def test_a_breach_in_the_watch_restores_the_previous_version():
    story = apply_analysis(watched(), "breach", kind=ApplyWatchAnalysis)

    assert story.types == ["watch.ended", "pin.rolled_back", "release.rolled_back"]
    assert (story.serves(), story.release.reason) == ("1.0.0", "rolled back by the watch: the figures")
    with pytest.raises(Conflict, match=r"the service rolled back 1\.1\.0 .* serves 1\.0\.0\. Nothing is earlier"):
        story.do(RollBack)


def test_a_watch_ends_when_its_time_is_up():
    story = watched()

    assert apply_analysis(story.after(minutes=59), "clear", kind=ApplyWatchAnalysis).release.needs_a_workflow
    assert not apply_analysis(story.after(minutes=1), "waiting", kind=ApplyWatchAnalysis).release.needs_a_workflow
    assert apply_analysis(story, "breach", kind=ApplyWatchAnalysis).serves() == "1.1.0"


def test_a_watch_lasts_until_the_next_canary_starts():
    story = watched()
    earlier = story.id

    assert story.in_staging("1.2.0").state.watched == (earlier,)
    assert story.advance().types == ["watch.ended", "canary.step_started"]
    assert apply_analysis(story, "breach", kind=ApplyWatchAnalysis, release=earlier).events == []


def test_a_promotion_without_a_canary_takes_the_watch_over():
    story = watched().in_prod("1.2.0")

    assert story.types == ["watch.ended", "release.promoted", "watch.started"]
    assert story.state.watched == (story.id,)


@pytest.mark.parametrize(("kind", "fields"), [(RollBack, {}), (SetPin, {"env": "prod", "version": "1.0.0"})])
def test_moving_prod_by_hand_ends_the_watch(kind, fields):
    story = watched().do(kind, "admin", reason="a complaint", **fields)

    assert (story.state.watched, story.release.watch_until) == ((), None)


def test_a_watch_on_an_older_line_restores_only_that_line():
    story = apply_analysis(Story(canary=WATCHED).in_prod("1.0.0", "2.0.0", "1.0.1"), "breach", kind=ApplyWatchAnalysis)

    assert story.state.pin("prod").stables() == ["2.0.0", "1.0.0"]


def test_a_first_release_is_not_watched():
    assert Story(canary=WATCHED).in_prod("1.0.0").state.watched == ()


def test_a_breach_with_nothing_to_go_back_to_is_logged_and_prod_stays():
    story = watched().do(commands.Deprecate, version="1.0.0", reason="it leaks")

    assert "no earlier version" in apply_analysis(story, "breach", kind=ApplyWatchAnalysis).events[0].reason
    assert story.serves() == "1.1.0"
