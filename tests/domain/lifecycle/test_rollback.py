import pytest

from domain.common.errors import Conflict, Invalid
from domain.common.names import WORKFLOW
from domain.lifecycle import commands
from domain.rollout.canary_verdicts import CanaryAnalysis
from domain.rollout.pins import REMEMBERED
from tests.support.story import Story

BREACH = CanaryAnalysis(step=0, verdict="breach", summary="error 50% against stable's 1%")


def roll_back(story, **fields):
    return story.do(commands.RollBack, **fields)


def pin(story, version, env="prod", reason="an outage"):
    return story.do(commands.SetPin, "admin", env=env, version=version, reason=reason)


def test_a_rollback_goes_to_what_was_live_before_not_to_the_next_lower_number():
    story = Story().in_prod("1.0.0").publish("1.0.1").in_prod("1.0.2")
    assert roll_back(story).serves() == "1.0.0"
    assert story.release.state == "rolled_back"


def test_a_second_rollback_goes_further_back_and_a_third_has_nowhere_to_go():
    story = Story().in_prod("1.0.0", "1.0.1", "1.0.2")
    assert [roll_back(story).serves(), roll_back(story).serves()] == ["1.0.1", "1.0.0"]
    with pytest.raises(Conflict, match="no earlier version"):
        roll_back(story)


def test_with_a_candidate_live_a_rollback_withdraws_only_that():
    story = roll_back(Story().in_prod("1.0.0", "1.0.1").in_canary("1.0.2"))
    assert (story.serves(), story.state.pin("prod").candidate, story.release.state) == ("1.0.1", None, "rolled_back")


def test_a_rollback_to_a_named_version_drops_those_between():
    story = roll_back(Story().in_prod("1.0.0", "1.0.1", "1.0.2", "1.0.3"), to="1.0.1")
    assert [story.serves(), roll_back(story).serves()] == ["1.0.1", "1.0.0"]


def test_a_target_must_once_have_been_stable():
    with pytest.raises(Conflict, match="must once have been stable"):
        roll_back(Story().in_prod("1.0.0").publish("1.0.1").in_prod("1.0.2"), to="1.0.1")


def test_a_version_that_was_rolled_back_is_no_target():
    with pytest.raises(Conflict, match="not since rolled back"):
        roll_back(roll_back(Story().in_prod("1.0.0", "1.0.1")), to="1.0.1")


def test_a_target_may_be_older_than_the_remembered_history():
    story = Story().publish("1.0.0")
    pin(story, "1.0.0")
    for patch in range(1, REMEMBERED + 5):
        pin(story.publish(f"1.0.{patch}"), f"1.0.{patch}")
    assert roll_back(story, to="1.0.0").serves() == "1.0.0"


def test_from_refuses_to_remove_another_version():
    with pytest.raises(Conflict, match=r"would remove 1\.0\.1 from prod, not 1\.0\.2"):
        roll_back(Story().in_prod("1.0.0", "1.0.1"), expected="1.0.2")


def rolled_back_automatically():
    return (
        Story().in_prod("1.0.0", "1.0.1").in_canary("1.0.2").do(commands.ApplyCanaryAnalysis, WORKFLOW, analysis=BREACH)
    )


def test_a_person_who_is_late_for_an_automatic_rollback_does_not_remove_the_good_version():
    with pytest.raises(Conflict, match=r"--from 1\.0\.1"):
        roll_back(rolled_back_automatically().after(minutes=9, seconds=59))


def test_a_late_rollback_is_not_advised_to_remove_a_version_that_has_none_before_it():
    story = Story().in_prod("1.0.0").in_canary("1.0.1").do(commands.ApplyCanaryAnalysis, WORKFLOW, analysis=BREACH)
    with pytest.raises(Conflict, match=r"serves 1\.0\.0\. Nothing is earlier\.$"):
        roll_back(story)


def test_a_deprecated_target_is_refused_with_its_reason():
    story = Story().in_prod("1.0.0", "1.0.1").do(commands.Deprecate, version="1.0.0", reason="rude")
    with pytest.raises(Conflict, match=r"it is deprecated \(rude\)"):
        roll_back(story, to="1.0.0")


def test_a_manual_rollback_is_allowed_after_ten_minutes_or_with_from():
    assert roll_back(rolled_back_automatically().after(minutes=10)).serves() == "1.0.0"
    assert roll_back(rolled_back_automatically(), expected="1.0.1").serves() == "1.0.0"


def test_rolling_staging_back_stops_the_release_that_put_the_version_there():
    story = roll_back(Story(staging={"soak": "1h"}).in_prod("1.0.0").in_staging("1.0.1"), env="staging")
    assert (story.release.state, story.serves("staging")) == ("aborted", "1.0.0")


def test_rolling_prod_back_stops_an_open_release_that_would_put_the_version_there_again():
    story = Story(staging={"soak": "1h"}, canary={"steps": []}).in_prod("1.0.0").in_staging("1.0.1")
    roll_back(pin(story, "1.0.1"))
    assert (story.release.state, story.serves(), story.serves("staging")) == ("aborted", "1.0.0", "1.0.0")


def test_an_environment_keeps_one_stable_for_each_major():
    story = Story().in_prod("1.4.2", "2.0.0")
    assert (story.serves(), story.serves(major=1), story.serves(major=0)) == ("2.0.0", "1.4.2", None)


def test_a_fix_to_an_older_line_replaces_only_that_lines_stable():
    story = Story().in_prod("1.4.2", "2.0.0", "1.4.3")
    assert (story.release.terms.replaces, story.serves(), story.serves(major=1)) == ("1.4.2", "2.0.0", "1.4.3")


def test_rolling_back_a_major_keeps_the_older_lines_fix():
    assert roll_back(Story().in_prod("1.4.2", "2.0.0", "1.4.3")).serves() == "1.4.3"


def test_an_older_line_rolls_back_by_itself():
    story = roll_back(Story().in_prod("1.4.2", "2.0.0", "1.4.3"), major=1)
    assert (story.serves(), story.serves(major=1)) == ("2.0.0", "1.4.2")


@pytest.mark.parametrize("major", [0, 2, 4])
def test_naming_a_major_that_is_not_served_rolls_no_other_line_back(major):
    with pytest.raises(Conflict, match=rf"prod serves no {major}\.x version"):
        roll_back(Story().in_prod("1.0.0", "1.0.1", "3.0.0"), major=major)


def test_pinning_prod_is_an_override_that_needs_a_reason_and_dev_is_not():
    story = Story().publish("1.0.0")
    with pytest.raises(Invalid, match="reason"):
        pin(story, "1.0.0", reason=" ")
    assert pin(story, "1.0.0").events[0].override
    assert not pin(story, "1.0.0", env="dev", reason="").events[0].override


def test_an_environment_with_a_candidate_cannot_be_pinned():
    with pytest.raises(Conflict, match="has a candidate"):
        pin(Story().in_prod("1.0.0").in_canary("1.0.1"), "1.0.1")
