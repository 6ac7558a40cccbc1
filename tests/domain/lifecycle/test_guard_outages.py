"""What the log records when a canary or an experiment loses its guards, and what that holds back."""

from datetime import timedelta

import pytest
from pydantic import ValidationError

from domain.common.names import WORKFLOW
from domain.lifecycle.commands import Abort, ApplyCanaryAnalysis, RecordGuardsLost, RecordGuardsRestored
from domain.rollout.canary_verdicts import CanaryAnalysis
from domain.rollout.guarding import ErrorCount, FallbackRule, GuardOutage, stable_is_failing
from domain.rollout.policy import Policy
from tests.support.experiments import Trial
from tests.support.story import Story


def lose_guards(story, fell_back=True, subject=None):
    outage = GuardOutage(subject=subject or story.state.pin("prod").subject, detected_at=story.now, fell_back=fell_back)
    return story.do(RecordGuardsLost, WORKFLOW, outage=outage)


def restore_guards(story):
    return story.do(RecordGuardsRestored, WORKFLOW, outage=story.state.pin("prod").outage)


def analyze(story, verdict):
    return story.do(ApplyCanaryAnalysis, WORKFLOW, analysis=CanaryAnalysis(step=0, verdict=verdict, summary=verdict))


def canary():
    return Story().in_prod("1.0.0").in_canary("1.0.1")


def test_an_outage_is_logged_once_and_again_only_if_the_fall_back_changes():
    story = canary()
    assert lose_guards(story).types == ["canary.unguarded"]
    assert lose_guards(story).types == []
    assert lose_guards(story, fell_back=False).types == ["canary.unguarded"]


def test_an_outage_of_a_release_that_has_ended_is_not_logged():
    story = canary().do(Abort)
    assert lose_guards(story, subject=story.id).types == []


def test_a_step_does_not_advance_in_an_outage_but_a_breach_rolls_back():
    story = lose_guards(canary()).after(hours=1)
    assert analyze(story, "clear").types == []
    assert analyze(story, "breach").types[-1] == "release.rolled_back"


def test_the_step_goes_on_afterwards_and_time_on_stable_does_not_count():
    story = restore_guards(lose_guards(canary().after(minutes=4)).after(days=2))

    assert analyze(story, "waiting").types == []
    assert analyze(story.after(minutes=5), "clear").types == []
    assert analyze(story.after(minutes=1), "clear").types[-1] == "canary.step_started"


def test_the_next_canary_does_not_inherit_an_outage():
    assert lose_guards(canary()).do(Abort).in_canary("1.0.2").state.pin("prod").outage is None


def test_an_experiment_logs_its_outage_too():
    story = lose_guards(Trial().live("1.0.1"))
    assert story.types == ["experiment.unguarded"]
    assert restore_guards(story).types == ["experiment.guarded"]


@pytest.mark.parametrize(
    ("written", "seconds"), [({}, 600), ({"max_unguarded": "90s"}, 90), ({"max_unguarded": "off"}, None)]
)
def test_the_limit_travels_in_the_pin(written, seconds):
    pin = Story(canary=written).in_prod("1.0.0").in_canary("1.0.1").state.pin("prod")
    assert pin.for_router().get("max_unguarded") == seconds


def test_a_policy_keeps_its_limit_when_stored_and_the_default_stays_out_of_what_an_older_cli_reads():
    off = Policy.model_validate({"canary": {"max_unguarded": False}})
    assert Policy.model_validate_json(off.model_dump_json()).canary.max_unguarded is None
    assert "max_unguarded" not in Policy().model_dump_json()
    with pytest.raises(ValidationError, match="1s or more, or off"):
        Policy.model_validate({"canary": {"max_unguarded": "0s"}})


@pytest.mark.parametrize(
    ("stable", "candidate", "failed_gate", "is_failing"),
    [
        ((20, 10), (20, 0), False, True),
        ((20, 9), (20, 0), False, False),
        ((4, 4), (20, 0), False, False),
        ((20, 20), (20, 20), False, False),
        ((0, 0), (20, 0), True, True),
        ((20, 0), (20, 0), True, False),
    ],
)
def test_stable_is_known_to_be_failing_from_its_calls_or_else_from_the_gate(stable, candidate, failed_gate, is_failing):
    rule = FallbackRule(after=timedelta(minutes=10), stable_failed_gate=failed_gate)
    assert stable_is_failing(rule, ErrorCount(*stable), [ErrorCount(*candidate)]) is is_failing
