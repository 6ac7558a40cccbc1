"""Tests that each major line has its own watch."""

from domain.common.names import WORKFLOW
from domain.lifecycle import commands
from domain.rollout.canary_verdicts import CanaryAnalysis
from tests.support.story import Story

BREACH = CanaryAnalysis(step=0, verdict="breach", summary="error 50%")


def in_prod(*versions):
    return Story(canary={"watch": "1h", "guards": [{"metric": "error", "limit": 0.2}]}).in_prod(*versions)


def watched(story):
    return {story.state.release(release).version: release for release in story.state.watched}


def breach(story, version):
    return story.do(commands.ApplyWatchAnalysis, WORKFLOW, release=watched(story)[version], analysis=BREACH)


def test_a_canary_on_an_older_line_leaves_the_watch_on_the_newer():
    assert list(watched(in_prod("1.0.0", "2.0.0").in_canary("1.0.1"))) == ["2.0.0"]


def test_two_lines_are_watched_at_once_and_a_breach_moves_only_its_own():
    story = in_prod("1.0.0", "2.0.0", "1.0.1")
    assert list(watched(story)) == ["2.0.0", "1.0.1"]
    assert breach(story, "1.0.1").state.pin("prod").stables() == ["2.0.0", "1.0.0"]
    assert list(watched(story)) == ["2.0.0"]


def test_a_breach_rolls_its_line_back_and_leaves_another_lines_canary():
    story = breach(in_prod("1.0.0", "2.0.0", "2.0.1").in_canary("1.0.1"), "2.0.1")
    assert story.state.pin("prod").versions() == ["2.0.0", "1.0.0", "1.0.1"]


def test_a_breach_that_would_give_a_canary_another_majors_users_aborts_it():
    story = breach(in_prod("1.0.0", "2.0.0").in_canary("1.0.1"), "2.0.0")
    assert (story.state.pin("prod").versions(), story.release.state) == (["1.0.0"], "aborted")


def test_a_breach_in_the_version_that_a_canary_is_compared_with_aborts_it():
    story = breach(in_prod("1.0.0", "1.1.0").in_canary("2.0.0"), "1.1.0")
    assert (story.state.pin("prod").versions(), story.release.state) == (["1.0.0"], "aborted")


def test_a_pin_ends_the_watch_only_of_what_prod_stops_serving():
    story = in_prod("1.0.0", "1.0.1", "2.0.0").publish("2.0.1")
    assert list(watched(story.do(commands.SetPin, "admin", env="prod", version="2.0.1", reason="a fix"))) == ["1.0.1"]
