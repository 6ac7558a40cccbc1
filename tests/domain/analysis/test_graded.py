"""Tests the analysis of graded metrics, whose keys come from the panels."""

from itertools import product

import numpy as np
import pytest

from domain.analysis import bet_sizes, observations
from domain.analysis.canary import analyze_canary, weights_of
from domain.analysis.experiment import analyze_experiment
from domain.analysis.observations import CALLS, KeyMeans, canary_outcomes, experiment_outcomes, failures_of
from domain.analysis.policy_plan import plan
from domain.rollout.policy import Policy
from domain.rollout.sampling import canary_panels, is_in_a_panel
from domain.traffic.profile import TrafficProfile
from promptramp._core.routing import bucket, hash_of
from tests.support.experiments import Trial

GRADED = {"capture": {"rate": 0.1, "outputs": True}, "metrics": {"correct": {"check": {"regex": "yes"}}}}
FAILED = failures_of("correct")
KEYS = [hash_of(f"user-{key}") for key in range(4000)]


def policy_of(steps, *guards):
    return Policy.model_validate(GRADED | {"canary": {"steps": steps, "guards": guards or [{"metric": "correct"}]}})


def happens(chance, seed):
    return (np.random.default_rng(seed).random(len(KEYS)) < chance).astype(float)


def tables(draw, weight, step, passes, fails):
    """Every key has one reply. `passes` and `fails` are the chances below the weight, and above it."""
    inside, steps = np.array([100 * bucket(draw, key) < weight for key in KEYS]), np.full(len(KEYS), step)
    failed, none = happens(np.where(inside, *fails), 1), np.zeros(len(KEYS))
    grades = np.where(failed, np.nan, happens(np.where(inside, *passes), 2))
    return [
        KeyMeans(KEYS, steps, {CALLS: none + 1, "error": none, "invalid_output": none, "refusal": none}),
        KeyMeans(KEYS, steps, {"correct": grades, FAILED: failed}, is_graded=True),
    ]


def analyzed(policy, step=0, passes=(0.8, 0.8), fails=(0, 0), data_step=None):
    weights, data_step = weights_of(policy), step if data_step is None else data_step
    read = tables("rel_1", weights[data_step], data_step, passes, fails)
    return analyze_canary(policy, step, canary_outcomes(read, "rel_1", weights))


@pytest.mark.parametrize("steps", [(10, 30, 50), (10, 30, 90), (30, 70, 100)])
def test_the_evidence_averages_exactly_one_over_every_possible_draw(monkeypatch, steps):
    # Key "a" is heavy: it has a mean of many grades in every step. The others come and go.
    keys, step = list("abacdabd"), np.array([0, 0, 1, 1, 1, 2, 2, 2])
    grades = np.array([0.1, 1, 0.25, 0, 1, 0, 1, 0.5])
    table, policy = KeyMeans(keys, step, {"correct": grades, FAILED: 0 * grades}, True), policy_of(steps)
    bands, expectation = {0.05: 0.1, 0.2: 0.2, 0.4: 0.2, 0.6: 0.2, 0.8: 0.2, 0.95: 0.1}, 0

    for draw in product(bands, repeat=4):
        monkeypatch.setattr(observations, "bucket", lambda _, key, draw=draw: draw["abcd".index(key)])
        outcomes = canary_outcomes([table, KeyMeans(keys, step, {"error": 0 * grades})], "rel_1", weights_of(policy))
        expectation += np.prod([bands[b] for b in draw]) * analyze_canary(policy, 2, outcomes).guards[0].evidence

    assert expectation == pytest.approx(1)


@pytest.mark.parametrize("weight", [5, 50, 80, 100])
def test_only_keys_in_the_panels_count(weight):
    (found,) = analyzed(policy_of([weight], {"metric": "correct", "limit": 0.5})).guards

    in_panels = sum(is_in_a_panel(canary_panels(weight), 100 * bucket("rel_1", key)) for key in KEYS)
    assert (found.verdict, found.candidate.keys + found.stable.keys) == ("clear", in_panels)


@pytest.mark.parametrize(("candidate", "verdict"), [(0.8, "clear"), (0.5, "breach")])
def test_a_graded_guard_compares_the_panels(candidate, verdict):
    assert analyzed(policy_of([5]), passes=(candidate, 0.8)).verdict == verdict


@pytest.mark.parametrize("step", [1, 2])
def test_a_graded_limit_holds_at_100_and_in_the_watch(step):
    policy = policy_of([5, 100], {"metric": "correct", "limit": 0.7})

    assert analyzed(policy, step, passes=(0.6, 0)).verdict == "breach"
    assert analyzed(policy, step, passes=(0.8, 0)).verdict == "clear"


def test_a_step_waits_for_graded_keys():
    found = analyzed(policy_of([0.5]))

    assert found.verdict == "waiting"
    assert found.summary.startswith("correct needs 50 graded keys in each arm, and has ")


@pytest.mark.parametrize("guard", [{"metric": "correct"}, {"metric": "correct", "limit": 0.5}])
@pytest.mark.parametrize("share", [0.3, 1])
def test_replies_that_break_the_grader_make_the_guard_inconclusive(guard, share):
    found = analyzed(policy_of([5], guard), fails=(share, 0.02))

    assert found.verdict == "inconclusive"
    assert found.summary.startswith("correct cannot be trusted: its check could not decide on ")


def test_more_failures_first_hold_the_step_and_then_make_it_inconclusive():
    verdicts = [analyzed(policy_of([5]), fails=(share, 0)).verdict for share in np.arange(0, 0.12, 0.005)]

    assert list(dict.fromkeys(verdicts)) == ["clear", "waiting", "inconclusive"]


@pytest.mark.parametrize(("fails", "verdict"), [((0.3, 0.3), "clear"), ((0, 0.3), "clear"), ((1, 1), "waiting")])
def test_failures_that_are_not_the_candidates_are_missing_data(fails, verdict):
    assert analyzed(policy_of([5]), fails=fails).verdict == verdict


def test_failures_do_not_hide_a_breach():
    assert analyzed(policy_of([25]), passes=(0.3, 0.8), fails=(0.3, 0)).verdict == "breach"


def test_late_failures_of_an_earlier_step_hold_the_last_one():
    assert analyzed(policy_of([5, 100]), step=1, data_step=0, fails=(0.3, 0)).verdict == "inconclusive"


def tried(passes, fails=(0, 0), guards=()):
    trial = Trial().live("1.0.1", weights=(10,))
    experiment = trial.experiment
    (variant,) = experiment.variants
    experiment = experiment.but(
        variants=(variant.but(terms=variant.terms.but(policy=policy_of([5]))),),
        design=experiment.design.but(metric="correct", guards=policy_of([5]).canary.guards if guards else ()),
    )
    outcomes = experiment_outcomes(tables(experiment.id, 10, 0, passes, fails), experiment.id, experiment.edges)
    return analyze_experiment(experiment, outcomes, trial.now + experiment.design.min_duration)


def test_an_experiment_decides_on_the_panels():
    results = tried((0.9, 0.6))

    assert results.winner == "1.0.1"
    assert [arm.metrics["correct"].keys for arm in results.arms] == pytest.approx([400, 400], abs=60)


@pytest.mark.parametrize(("variant", "verdict"), [(0.8, "clear"), (0.6, "breach")])
def test_a_graded_guard_compares_a_variants_panel_with_the_controls(variant, verdict):
    assert tried((variant, 0.8), guards=True).arms[1].guards.verdict == verdict


def test_a_variant_cannot_win_by_breaking_the_grader():
    results = tried((0.9, 0.6), fails=(0.3, 0))

    assert results.answer == "not_enough_data"
    assert "for 1.0.1, correct cannot be trusted" in results.summary


def test_a_plan_predicts_with_the_bet_sizes_that_grades_are_tested_with(monkeypatch):
    canary = {"steps": [5], "guards": [{"metric": "label"}]}
    policy = Policy.model_validate(
        {"capture": {"rate": 1, "outputs": True}, "metrics": {"label": {"check": {"equals": "a"}}}, "canary": canary}
    )

    def catches():
        return plan(policy, TrafficProfile(calls_a_day=1e6, rates={"label": 0.8})).guards[0].catches

    as_tested = catches()
    monkeypatch.setattr(bet_sizes, "OF_GRADES", bet_sizes.AGAINST_STABLE)
    assert catches() < as_tested < 0.8
