import pytest

from domain.common.errors import Conflict
from domain.common.names import WORKFLOW
from domain.evals.gate import GateVerdict
from domain.lifecycle import commands
from tests.support.story import PASSED, Story


def test_a_first_release_skips_the_canary():
    story = Story().in_staging("1.0.0").advance()
    assert (story.release.state, story.serves()) == ("prod", "1.0.0")


def test_a_policy_with_no_steps_skips_the_canary():
    assert Story(canary={"steps": []}).in_prod("1.0.0").in_staging("1.0.1").advance().serves() == "1.0.1"


def test_a_later_release_starts_as_the_candidate_at_the_first_step():
    story = Story().in_prod("1.0.0").in_canary("1.0.1")
    candidate = story.state.pin("prod").candidate
    assert (story.serves(), candidate.version, candidate.weight) == ("1.0.0", "1.0.1", 5)


def test_staging_serves_the_version_for_the_whole_soak():
    story = Story(staging={"soak": "1h"}).in_staging("1.0.0").after(minutes=59).advance()
    assert (story.release.state, story.serves("staging"), story.serves()) == ("staging", "1.0.0", None)
    assert story.after(minutes=1).advance().release.state == "prod"


def test_a_second_open_release_is_refused_naming_the_first():
    story = Story().start("1.0.0")
    with pytest.raises(Conflict, match=f"open release: {story.id}, of 1.0.0"):
        story.start("1.0.1")


def test_a_version_with_no_suite_cannot_be_released_and_is_told_how_to_get_one():
    with pytest.raises(Conflict, match=r"evaluation: \{suite: FILE\}"):
        Story().publish("1.0.0", suite=None).start("1.0.0")


def test_eval_is_not_left_without_a_verdict():
    assert Story().start("1.0.0").advance().after(days=30).advance().release.state == "eval"


@pytest.mark.parametrize(("verdict", "reason"), [("fail", "the gate failed: why"), ("error", "the gate errored: why")])
def test_a_gate_that_does_not_pass_blocks(verdict, reason):
    gate = GateVerdict(verdict=verdict, total=1, summary="why")
    release = Story().start("1.0.0").advance().do(commands.ConcludeGate, WORKFLOW, gate=gate).release
    assert (release.state, release.reason) == ("blocked", reason)


@pytest.mark.parametrize("stage", ["start", "in_review", "in_staging", "in_canary"])
def test_an_abort_leaves_both_environments_as_they_were(stage):
    story = getattr(Story().in_prod("1.0.0"), stage)("1.0.1").do(commands.Abort)
    assert (story.release.state, story.serves("staging"), story.serves()) == ("aborted", "1.0.0", "1.0.0")
    assert story.state.pin("prod").candidate is None


def test_a_workflow_step_that_arrives_after_an_abort_is_refused():
    story = Story().start("1.0.0").advance().do(commands.Abort)
    with pytest.raises(Conflict, match="aborted"):
        story.do(commands.ConcludeGate, WORKFLOW, gate=PASSED)
    with pytest.raises(Conflict, match="aborted"):
        story.do(commands.Advance, WORKFLOW, leaving="eval")


def test_a_repeated_workflow_step_does_not_advance_twice():
    story = Story().start("1.0.0").advance()
    with pytest.raises(Conflict):
        story.do(commands.Advance, WORKFLOW, leaving="draft")
