"""Tests that a person who is a second late does not remove the good version."""

import pytest

from domain.common.errors import Conflict
from domain.lifecycle import commands
from tests.support.experiments import Trial

WITHDRAWALS = {
    "rolled back 1.0.2": lambda trial: trial.in_canary("1.0.2").do(commands.RollBack, "lead"),
    "rolled back 1.0.3": lambda trial: trial.in_prod("1.0.3").do(commands.RollBack, "lead"),
    "aborted the release of 1.0.2": lambda trial: trial.in_canary("1.0.2").do(commands.Abort, "lead"),
    "stopped the experiment exp_3": lambda trial: trial.live("1.0.2").do(commands.StopExperiment, "lead"),
}


def after(action):
    return WITHDRAWALS[action](Trial().in_prod("1.0.1")).after(seconds=1)


@pytest.mark.parametrize("action", WITHDRAWALS)
@pytest.mark.parametrize("expected", [None, "1.0.2"])
def test_the_second_person_is_told_who_did_what_and_when_and_what_prod_serves(action, expected):
    with pytest.raises(Conflict, match=f"lead {action} at 2026-03-14 09:00:00 UTC, and prod serves 1.0.1"):
        after(action).do(commands.RollBack, expected=expected)


@pytest.mark.parametrize("action", WITHDRAWALS)
def test_the_same_actor_or_from_or_ten_minutes_lets_the_rollback_through(action):
    assert after(action).do(commands.RollBack, "lead").serves() == "1.0.0"
    assert after(action).do(commands.RollBack, expected="1.0.1").serves() == "1.0.0"
    assert after(action).after(minutes=10).do(commands.RollBack).serves() == "1.0.0"


def test_a_new_canary_can_be_rolled_back_at_once():
    assert after("rolled back 1.0.2").in_canary("1.0.4").do(commands.RollBack).release.state == "rolled_back"


def test_an_abort_protects_staging_too():
    trial = Trial().in_prod("1.0.1").in_staging("1.0.2").do(commands.Abort, "lead")
    with pytest.raises(Conflict, match=r"lead aborted .* staging serves 1\.0\.1"):
        trial.do(commands.RollBack, env="staging")


def test_withdrawing_one_variant_protects_the_other_and_the_experiment_can_still_be_stopped():
    trial = Trial().live("1.0.1", "1.0.2").do(commands.RollBack, "lead", expected="1.0.1")
    with pytest.raises(Conflict, match=r"lead withdrew the variant 1\.0\.1 .* serves 1\.0\.0, 1\.0\.2"):
        trial.do(commands.RollBack)
    assert trial.stop().variants == {}
