"""A quick, seeded part of `benchmarks.analysis`. With ten runs, the first bounds allow for chance."""

import pytest

from benchmarks.rollouts import CALLS_A_STEP, Rollout, simulate
from benchmarks.scenarios import ALSO_AS_GOOD, AS_GOOD, WORSE


@pytest.mark.parametrize("scenario", [*AS_GOOD, *ALSO_AS_GOOD], ids=lambda scenario: scenario.name)
def test_a_good_version_is_seldom_rolled_back_or_held(scenario):
    rates = simulate(scenario, runs=10)

    assert rates.rolled_back <= 0.1
    assert rates.clear >= 0.8


@pytest.mark.parametrize("harm", [harm for harm in WORSE if harm.median_calls], ids=lambda harm: harm.scenario.name)
def test_a_worse_version_is_caught_soon(harm):
    rates = simulate(harm.scenario, runs=80)

    assert rates.rolled_back >= harm.caught
    assert rates.median_calls <= harm.median_calls


@pytest.mark.parametrize("scenario", ALSO_AS_GOOD, ids=lambda scenario: scenario.name)
def test_the_simulation_sees_the_evidence_that_a_full_analysis_does(scenario):
    rollout, made = Rollout(scenario, seed=0), 2 * CALLS_A_STEP + 500

    whole = max(found.evidence / found.threshold for found in rollout.analyze(made).guards)

    assert rollout.strength(made) == pytest.approx(whole)
